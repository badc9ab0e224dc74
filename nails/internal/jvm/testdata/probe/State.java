import java.io.File;
import java.io.FileInputStream;
import java.io.RandomAccessFile;
import java.lang.management.ManagementFactory;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.URI;
import java.net.URL;
import java.nio.file.FileSystems;
import java.util.Locale;
import java.util.Map;
import java.util.TimeZone;
import java.util.logging.ConsoleHandler;
import java.util.logging.Logger;
import javax.management.ObjectName;
import javax.management.timer.Timer;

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
            case "jar-url" -> new URL("jar:file:data.docx!/name").openStream().transferTo(System.out);
            case "zip" -> FileSystems.newFileSystem(URI.create("jar:" + new File("data.docx").toURI()), Map.of());
            case "beans" -> ManagementFactory.getPlatformMBeanServer();
            case "own-bean" -> ManagementFactory.getPlatformMBeanServer().registerMBean(new Timer(), new ObjectName("a:b=c"));
            case "temporary", "own-temporary" -> {
                if (what.startsWith("own")) {
                    System.setProperty("java.io.tmpdir", new File("").getAbsolutePath());
                }
                File file = File.createTempFile("probe", null);
                System.out.println(file.getParent() + " " + file.delete());
            }
            case "child" -> System.out.println(new ProcessBuilder("sleep", "1000").start().pid());
            default -> throw new IllegalArgumentException(what);
        }
    }
}
