# A listener on a platform MXBean, as metrics libraries add, outlives its call and runs in later ones.
# status: mended
cat >Gc.java <<'J'
public class Gc {
    public static void main(String[] a) throws Exception {
        if (a.length > 0) {
            for (var bean : java.lang.management.ManagementFactory.getGarbageCollectorMXBeans()) {
                ((javax.management.NotificationEmitter) bean).addNotificationListener((n, who) -> System.out.println("listener of call " + who), null, a[0]);
            }
        }
        System.gc();
        Thread.sleep(2000);
    }
}
J
javac -J-XX:TieredStopAtLevel=1 Gc.java
t java Gc; sleep 1; t java Gc one; t java Gc
