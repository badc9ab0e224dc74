# A host name appears, and then moves, between calls. The JDK's cache of names answers for an earlier call.
# status: mended
cat >Look.java <<'J'
public class Look {
    public static void main(String[] a) throws Exception { System.out.println(java.net.InetAddress.getByName(a[0]).getHostAddress()); }
}
J
javac Look.java
mask '/^\s+at /d'
look() { echo "$1" >hosts; t java -Djdk.net.hosts.file=hosts Look db.test; }
look '127.0.0.6 db.test'; sleep 1; look '127.0.0.6 db.test'; look '127.0.0.7 db.test'; look '127.0.0.7 other.test'
