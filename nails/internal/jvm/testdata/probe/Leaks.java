import java.io.File;
import java.io.ObjectStreamClass;
import java.lang.management.ManagementFactory;
import java.net.InetAddress;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.charset.Charset;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.Security;
import java.util.Currency;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Properties;
import java.util.Timer;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ForkJoinPool;
import java.util.logging.Level;
import java.util.logging.Logger;
import java.util.zip.ZipFile;
import javax.management.NotificationEmitter;
import javax.naming.Context;
import javax.naming.InitialContext;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLEngine;

/** Leaves state in the JDK that depends on the variable WHO, and shows what it finds there. */
public class Leaks implements javax.naming.spi.InitialContextFactory {
    static final String WHO = String.valueOf(System.getenv("WHO"));
    static final boolean FIRST = WHO.equals("first");

    enum Colour { RED, ORANGE, YELLOW, GREEN, BLUE, INDIGO, VIOLET }

    /** Every name here is in the JDK's archive of shared classes, so a new JVM always has one order for them. */
    static class Members {
        static final int CONSTANT = 1;

        Members() { }
        Members(long one, long other) { }
        Members(String one) { }
        Members(int one) { }
        void write(String one) { }
        void close() { }
        void write() { }
        void run() { }
        void write(int one) { }
    }

    /** It remembers the caller for whom it was made. */
    public static class Finder extends System.LoggerFinder {
        final String who = WHO;

        public System.Logger getLogger(String name, Module module) {
            return null;
        }
    }

    static void show(String name) throws Exception {
        switch (name) {
            case "variables" -> {
                System.out.println(System.getenv("STAGE"));
                var map = System.getenv().getClass().getDeclaredField("m");
                map.setAccessible(true);
                ((Map<String, String>) map.get(System.getenv())).put("STAGE", "set");
            }
            case "host-name" -> {
                Files.writeString(Path.of("hosts"), "127.0.0." + WHO.length() + " db.test\n");
                System.out.println(InetAddress.getByName("db.test"));
            }
            case "locale" -> {
                System.setProperty("user.language.format", FIRST ? "fr" : "de");
                System.out.println(Locale.getDefault(Locale.Category.FORMAT));
            }
            case "thread-names" -> {
                Timer timer = new Timer();
                CompletableFuture<String> ofTimer = new CompletableFuture<>();
                timer.schedule(new java.util.TimerTask() {
                    public void run() {
                        ofTimer.complete(Thread.currentThread().getName());
                    }
                }, 0);
                ForkJoinPool pool = new ForkJoinPool(1);
                CompletableFuture<String> ofPool = new CompletableFuture<>();
                pool.execute(() -> ofPool.complete(Thread.currentThread().getName()));
                System.out.println(ofTimer.get() + " " + ofPool.get());
                timer.cancel();
                pool.shutdown();
            }
            case "switch" -> {
                System.out.println(ManagementFactory.getThreadMXBean().isThreadContentionMonitoringEnabled());
                ManagementFactory.getThreadMXBean().setThreadContentionMonitoringEnabled(true);
            }
            case "flag" -> {
                var flags = ManagementFactory.getPlatformMXBean(com.sun.management.HotSpotDiagnosticMXBean.class);
                System.out.println(flags.getVMOption("HeapDumpPath").getValue());
                flags.setVMOption("HeapDumpPath", WHO);
            }
            case "logger-finder" -> System.out.println(((Finder) System.LoggerFinder.getLoggerFinder()).who);
            case "archive" -> new ZipFile("app.war").stream().forEach(System.out::println);
            case "two-loaders" -> {
                URL[] path = {new File("plug").toURI().toURL()};
                for (Class<?> type : List.of(new URLClassLoader(path).loadClass("Item"), new URLClassLoader(path).loadClass("Item"))) {
                    System.out.println(ObjectStreamClass.lookup(type).getSerialVersionUID());
                }
            }
            case "enum-order" -> {
                for (int i = 0; i < WHO.length(); i++) {
                    new Object().hashCode();
                }
                System.out.println(new HashSet<>(List.of(Colour.values())));
            }
            case "object-codes" -> System.out.println(new Object().hashCode());
            case "first-properties" -> {
                System.setProperty("dropped", WHO);
                System.setProperties(null);
                System.out.println(System.getProperty("dropped"));
                System.out.println(System.getProperty("java.class.path"));
            }
            case "security-read" -> System.out.println(InetAddress.getByName("localhost").isLoopbackAddress());
            case "security-set" -> Security.setProperty(System.getenv("NAME"), "5");
            case "charset" -> {
                System.out.println(Charset.defaultCharset());
                var field = Charset.class.getDeclaredField("defaultCharset");
                field.setAccessible(true);
                field.set(null, Charset.forName("UTF-16"));
            }
            case "platform-assertions" -> {
                System.out.println(java.sql.Date.class.desiredAssertionStatus());
                ClassLoader.getPlatformClassLoader().setDefaultAssertionStatus(true);
            }
            case "bean-logger" -> {
                var server = javax.management.MBeanServerFactory.newMBeanServer();
                Logger logger = listenTo("javax.management.mbeanserver");
                server.createMBean("javax.management.timer.Timer", new javax.management.ObjectName("a:b=c"));
                logger.setLevel(null);
            }
            case "awt-logger" -> {
                Logger logger = listenTo("java.awt.mixing.Container");
                new java.awt.Container().addNotify();
                logger.setLevel(null);
            }
            case "members" -> {
                List.of(Members.class.getDeclaredMethods()).forEach(System.out::println);
                List.of(Members.class.getDeclaredConstructors()).forEach(System.out::println);
            }
            case "fonts" -> System.out.println(
                java.awt.GraphicsEnvironment.getLocalGraphicsEnvironment().getAllFonts().length);
            default -> showUnknown(name);
        }
    }

    static Logger listenTo(String name) {
        Logger logger = Logger.getLogger(name);
        logger.setLevel(Level.ALL);
        logger.setFilter(record -> {
            System.out.println(WHO + " " + record.getLevel());
            return false;
        });
        return logger;
    }

    /** The host knows nothing of the classes that keep this state. */
    static void showUnknown(String name) throws Exception {
        switch (name) {
            case "tls" -> {
                if (FIRST) {
                    Security.setProperty("jdk.tls." + "disabledAlgorithms".trim(), "");
                }
                SSLEngine engine = SSLContext.getDefault().createSSLEngine();
                engine.setUseClientMode(true);
                System.out.println(List.of(engine.getEnabledProtocols()));
            }
            case "jndi" -> {
                Files.writeString(Path.of("jndi.properties"), "java.naming.factory.initial=Leaks\njava.naming.provider.url=" + WHO);
                new InitialContext();
            }
            case "listener" -> ((NotificationEmitter) ManagementFactory.getMemoryMXBean())
                .addNotificationListener((notification, who) -> System.out.println(who), null, WHO);
            case "mime" -> {
                Files.writeString(Path.of(System.getProperty("user.home"), ".mime.types"), "text/" + WHO + " probe\n");
                System.out.println(Files.probeContentType(Path.of("a.probe")));
            }
            case "kerberos" -> {
                Files.writeString(Path.of("krb5.conf"), "[libdefaults]\ndefault_realm=" + WHO + "\n");
                System.setProperty("java.security.krb5.conf", "krb5.conf");
                System.out.println(new javax.security.auth.kerberos.KerberosPrincipal("me"));
            }
            case "http-logger" -> {
                Logger logger = Logger.getLogger("sun.net.www.protocol.http.HttpURLConnection");
                logger.setLevel(Level.FINE);
                System.out.println(new URL("http://localhost/").openConnection().getClass());
            }
            case "opens" -> {
                Module base = Object.class.getModule();
                System.out.println(base.isOpen("java.util", Leaks.class.getModule()));
                var open = Module.class.getDeclaredMethod("implAddOpens", String.class, Module.class);
                open.setAccessible(true);
                open.invoke(base, "java.util", Leaks.class.getModule());
            }
            case "thread" -> Thread.getAllStackTraces().keySet().stream().filter(each -> each.getName().equals("Finalizer"))
                .forEach(each -> each.setName(WHO));
            case "own-properties" -> System.setProperties(new Properties(System.getProperties()) { });
            case "all-properties" -> {
                Files.writeString(Path.of("currencies"), "DE=DEM,276,2\n");
                Properties usual = System.getProperties();
                Properties all = new Properties();
                all.putAll(usual);
                if (FIRST) {
                    all.put("java.util.currency.data", "currencies");
                }
                System.setProperties(all);
                System.out.println(Currency.getInstance(Locale.GERMANY));
                System.setProperties(usual);
            }
            default -> throw new IllegalArgumentException(name);
        }
    }

    public Context getInitialContext(java.util.Hashtable<?, ?> settings) throws javax.naming.NamingException {
        System.out.println(settings.get("java.naming.provider.url"));
        return new InitialContext(true) { };
    }
}
