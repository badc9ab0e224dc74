# Security.setProperty and -Djava.security.properties are read once by the TLS code, and the host does not watch them.
# status: mended
cat >Tls.java <<'J'
import javax.net.ssl.*;
public class Tls {
    public static void main(String[] a) throws Exception {
        if (a.length > 0) java.security.Security.setProperty("jdk.tls.disabledAlgorithms", "");
        SSLEngine engine = SSLContext.getDefault().createSSLEngine();
        engine.setUseClientMode(true);
        System.out.println(java.util.List.of(engine.getEnabledProtocols()));
    }
}
J
javac Tls.java
t java Tls --legacy; sleep 1
t java Tls --legacy
t java Tls
: >my.security
t java -Djava.security.properties=my.security Tls; sleep 1
t java -Djava.security.properties=my.security Tls
echo 'jdk.tls.disabledAlgorithms=SSLv3, TLSv1, TLSv1.1, TLSv1.2' >my.security
t java -Djava.security.properties=my.security Tls
