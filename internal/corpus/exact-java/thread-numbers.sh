# docs/java.md promises "the numbers in thread names" as in a new JVM.
# status: mended
cat >Names.java <<'J'
import java.util.*;
import java.util.concurrent.*;
public class Names {
    public static void main(String[] a) throws Exception {
        Timer timer = new Timer();
        timer.schedule(new TimerTask() { public void run() { System.out.println(Thread.currentThread().getName()); timer.cancel(); } }, 0);
        Thread.sleep(100);
        ForkJoinPool pool = new ForkJoinPool(1);
        pool.execute(() -> System.out.println(Thread.currentThread().getName()));
        pool.shutdown(); pool.awaitTermination(5, TimeUnit.SECONDS);
    }
}
J
javac Names.java
t java Names; sleep 1; t java Names; t java Names
