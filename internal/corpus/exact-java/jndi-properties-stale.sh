# JNDI keeps jndi.properties by class loader. After an edit, a warm call still gets the old server's address.
# status: mended
cat >Jndi.java <<'J'
public class Jndi implements javax.naming.spi.InitialContextFactory {
    public javax.naming.Context getInitialContext(java.util.Hashtable<?, ?> settings) {
        System.out.println("would connect to " + settings.get("java.naming.provider.url"));
        return null;
    }
    public static void main(String[] a) throws Exception { new javax.naming.InitialContext(); }
}
J
javac -J-XX:TieredStopAtLevel=1 Jndi.java
use() { printf 'java.naming.factory.initial=Jndi\njava.naming.provider.url=%s\n' $1 >jndi.properties; t java Jndi; }
use production; sleep 1; use production; use staging
