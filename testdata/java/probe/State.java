import java.io.FileInputStream;
import java.io.RandomAccessFile;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.URL;
import java.util.Locale;
import java.util.TimeZone;
import java.util.logging.ConsoleHandler;
import java.util.logging.Logger;

/** What a program changes in its JVM, or leaves open. */
class State {
    static Object kept;

    static class SetsEarly {
        static {
            System.setProperty("set.early", "yes");
        }
    }

    static void show(String what) throws Exception {
        switch (what) {
            case "settings" -> {
                System.out.println(System.getProperty("set") + " " + System.getProperty("java.version") + " " + Locale.getDefault()
                    + " " + TimeZone.getDefault().getID() + " " + Thread.getDefaultUncaughtExceptionHandler());
                System.setProperty("set", "yes");
                System.clearProperty("java.version");
                Locale.setDefault(Locale.GERMANY);
                TimeZone.setDefault(TimeZone.getTimeZone("Asia/Tokyo"));
                Thread.setDefaultUncaughtExceptionHandler((thread, e) -> { });
                System.setProperties(new java.util.Properties());
            }
            case "early-property" -> {
                new SetsEarly();
                System.out.println(System.getProperty("set.early"));
            }
            case "log" -> {
                System.setProperty("java.util.logging.SimpleFormatter.format", "%5$s%n");
                Logger.getLogger("probe").info("logged");
            }
            case "log-handler" -> {
                kept = Logger.getLogger("own");
                Logger.getLogger("own").addHandler(new ConsoleHandler());
            }
            case "unclosed" -> System.out.println(new FileInputStream("name").read());
            case "lock" -> System.out.println(new RandomAccessFile("name", "rw").getChannel().tryLock() != null);
            case "kept-lock" -> {
                kept = new RandomAccessFile("name", "rw").getChannel().tryLock();
                System.out.println(kept != null);
            }
            case "kept-socket" -> kept = new ServerSocket(0, 1, InetAddress.getLoopbackAddress());
            case "url-factory" -> URL.setURLStreamHandlerFactory(protocol -> null);
            case "child" -> System.out.println(new ProcessBuilder("sleep", "1000").start().pid());
            default -> throw new IllegalArgumentException(what);
        }
    }
}
