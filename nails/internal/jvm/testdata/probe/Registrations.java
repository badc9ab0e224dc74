import java.io.ObjectInputFilter;
import java.lang.management.ManagementFactory;
import java.lang.reflect.Proxy;
import java.net.Authenticator;
import java.net.CookieHandler;
import java.net.CookieManager;
import java.net.HttpURLConnection;
import java.net.ProxySelector;
import java.net.URL;
import java.net.URLConnection;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.rmi.server.RMISocketFactory;
import java.security.Provider;
import java.security.Security;
import java.sql.Driver;
import java.sql.DriverManager;
import java.time.ZoneId;
import java.time.ZoneOffset;
import java.time.zone.ZoneRules;
import java.time.zone.ZoneRulesProvider;
import java.util.Map;
import java.util.NavigableMap;
import java.util.ResourceBundle;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.logging.ConsoleHandler;
import java.util.logging.Level;
import java.util.logging.Logger;
import java.util.prefs.Preferences;
import javax.imageio.spi.IIORegistry;
import javax.imageio.spi.ImageReaderSpi;
import javax.management.ObjectName;

/** What a program leaves in the static fields of the JDK. Each shows how things are, and then changes them. */
class Registrations {
    static Object kept;

    static class SetsEarly {
        static {
            System.getProperties().putAll(Map.of("put.all", "yes"));
            System.getProperties().putIfAbsent("if.absent", "yes");
            System.getProperties().remove("java.vendor");
        }
    }

    public static class Texts extends java.util.ListResourceBundle {
        @Override
        protected Object[][] getContents() {
            return new Object[][] {{"who", Statics.WHO}};
        }
    }

    static class Zones extends ZoneRulesProvider {
        @Override
        protected Set<String> provideZoneIds() {
            return Set.of("Own/Zone");
        }

        @Override
        protected ZoneRules provideRules(String zone, boolean forCaching) {
            return ZoneOffset.ofHours(Statics.WHO.length()).getRules();
        }

        @Override
        protected NavigableMap<String, ZoneRules> provideVersions(String zone) {
            return new java.util.TreeMap<>();
        }
    }

    static void say(Object what) {
        System.out.println(what);
    }

    @SuppressWarnings({"removal", "deprecation"})
    static void show(String what) throws Exception {
        switch (what) {
            case "logging" -> {
                System.setProperty("java.util.logging.SimpleFormatter.format", Statics.WHO + " %5$s%n");
                Logger root = Logger.getLogger("");
                say(root.getLevel() + " " + root.getHandlers().length + " " + Logger.getGlobal().getLevel());
                root.addHandler(new ConsoleHandler());
                root.info("twice");
                root.setLevel(Level.OFF);
                Logger.getGlobal().setLevel(Level.ALL);
            }
            case "levels" -> {
                for (String name : new String[] {"OWN", "850", "INFO"}) {
                    try {
                        say(Level.parse(name) + " " + Level.parse(name).intValue());
                    } catch (IllegalArgumentException e) {
                        say(e);
                    }
                }
                kept = new Level[] {new Level("OWN", 850) { }, new Level("INFO", 1) { }};
                say(Level.parse("OWN").intValue());
            }
            case "zones" -> {
                say(ZoneId.getAvailableZoneIds().contains("Own/Zone"));
                ZoneRulesProvider.registerProvider(new Zones());
                say(ZoneId.of("Own/Zone").getRules() + " " + ZoneId.of("Europe/Paris").getRules());
            }
            case "groups" -> {
                ThreadGroup main = Thread.currentThread().getThreadGroup();
                say(Thread.currentThread().getPriority() + " " + main.getMaxPriority() + " " + main.activeGroupCount());
                kept = new ThreadGroup("own");
                main.getParent().setMaxPriority(4);
                main.setMaxPriority(2);
            }
            case "daemon-group" -> Thread.currentThread().getThreadGroup().setDaemon(true);
            case "factories" -> {
                java.net.Socket.setSocketImplFactory(() -> null);
                java.net.ServerSocket.setSocketFactory(() -> null);
                java.net.DatagramSocket.setDatagramSocketImplFactory(() -> null);
                RMISocketFactory.setSocketFactory(RMISocketFactory.getDefaultSocketFactory());
            }
            case "xml" -> say(javax.xml.parsers.SAXParserFactory.newInstance().isValidating());
            case "driver" -> {
                DriverManager.registerDriver((Driver) Proxy.newProxyInstance(Registrations.class.getClassLoader(),
                    new Class<?>[] {Driver.class}, (proxy, method, arguments) -> "driver"));
                say(DriverManager.drivers().count());
            }
            case "provider" -> {
                say(Security.addProvider(new Provider("own", "1", "") { }) + " " + Security.getProperty("own"));
                Security.setProperty("own", "set");
                say(java.security.MessageDigest.getInstance("SHA-256").digest().length);
            }
            case "network" -> {
                say(Authenticator.getDefault() + " " + CookieHandler.getDefault() + " " + ProxySelector.getDefault().getClass());
                say(HttpURLConnection.getFollowRedirects() + " " + URLConnection.getDefaultUseCaches("own"));
                Authenticator.setDefault(new Authenticator() { });
                CookieHandler.setDefault(new CookieManager());
                ProxySelector.setDefault(null);
                HttpURLConnection.setFollowRedirects(false);
                URLConnection.setDefaultUseCaches("own", false);
                URL.setURLStreamHandlerFactory(protocol -> null);
            }
            case "filter" -> ObjectInputFilter.Config.setSerialFilter(info -> ObjectInputFilter.Status.REJECTED);
            case "bean" -> ManagementFactory.getPlatformMBeanServer()
                .registerMBean(new javax.management.timer.Timer(), new ObjectName("a:b=c"));
            case "images" -> {
                say(javax.imageio.ImageIO.getImageReadersByFormatName("png").hasNext());
                IIORegistry.getDefaultInstance().deregisterAll(ImageReaderSpi.class);
            }
            case "preferences" -> {
                System.setProperty("java.util.prefs.userRoot", Statics.WHO);
                // It would log that it makes the directory.
                java.util.logging.LogManager.getLogManager().reset();
                say(Preferences.userRoot().get("who", Statics.WHO));
                Preferences.userRoot().put("who", Statics.WHO);
            }
            case "bundle" -> say(ResourceBundle.getBundle("Registrations$Texts").getString("who"));
            case "properties" -> {
                new SetsEarly();
                say(System.getProperty("put.all") + System.getProperty("if.absent") + System.getProperty("java.vendor"));
            }
            case "read-once" -> {
                System.setProperty("sun.net.inetaddr.ttl", "7");
                say(java.net.InetAddress.getByName("localhost").isLoopbackAddress());
            }
            case "failed-class" -> {
                java.security.Security.setProperty("crypto.policy", "missing");
                try {
                    say(javax.crypto.Cipher.getMaxAllowedKeyLength("AES"));
                } catch (LinkageError e) {
                    say(e);
                }
            }
            case "signal" -> {
                Class<?> signal = Class.forName("sun.misc.Signal");
                Class<?> handler = Class.forName("sun.misc.SignalHandler");
                Object ignore = handler.getField("SIG_IGN").get(null);
                Object usr1 = signal.getConstructor(String.class).newInstance("USR1");
                say(signal.getMethod("handle", signal, handler).invoke(null, usr1, ignore) == ignore);
            }
            case "security-manager" -> {
                say(System.getSecurityManager());
                System.setSecurityManager(new SecurityManager());
                say(Threads.spins);
            }
            case "shared-lock" -> say((kept = FileChannel.open(Path.of("name")).tryLock(0, 1, true)) != null);
            case "time-out" -> {
                say(new CompletableFuture<String>().completeOnTimeout("late", 1, TimeUnit.MILLISECONDS).get());
                Probe.awaitQuiet();
            }
            case "delayed" -> {
                CompletableFuture.delayedExecutor(1, TimeUnit.HOURS).execute(() -> Probe.touch("mark"));
                Probe.awaitQuiet();
            }
            case "hint" -> kept = new java.awt.RenderingHints.Key(1) {
                @Override
                public boolean isCompatibleValue(Object value) {
                    return true;
                }
            };
            case "finalisers" -> {
                kept = new Object() {
                    @Override
                    protected void finalize() {
                        Probe.touch("mark");
                    }
                };
                java.lang.ref.Cleaner.create().register(kept, () -> Probe.touch("mark"));
            }
            case "collect" -> {
                System.gc();
                System.runFinalization();
                for (Thread thread : Thread.getAllStackTraces().keySet()) {
                    // A cleaner that an earlier call had left would now run its action, and then end.
                    if (thread.getName().startsWith("Cleaner-")) {
                        thread.join();
                    }
                }
            }
            case "assertions" -> {
                say(Registrations.class.desiredAssertionStatus());
                ClassLoader.getSystemClassLoader().setDefaultAssertionStatus(true);
            }
            case "memory" -> {
                System.gc();
                long heap = 0;
                long metaspace = 0;
                for (var pool : ManagementFactory.getMemoryPoolMXBeans()) {
                    heap += pool.getCollectionUsage() == null ? 0 : pool.getCollectionUsage().getUsed();
                    metaspace += pool.getName().equals("Metaspace") ? pool.getUsage().getUsed() : 0;
                }
                say(heap + " " + metaspace);
            }
            default -> throw new IllegalArgumentException(what);
        }
    }
}
