import java.io.File;
import java.io.FileInputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.TreeMap;

/** What a program learns of whoever ran it. */
class Caller {
    static void show(String what, String[] args) throws Exception {
        switch (what) {
            case "args" -> {
                for (String arg : args) {
                    System.out.println(arg.chars().boxed().toList());
                }
            }
            case "directory" -> {
                System.out.println(System.getProperty("user.dir"));
                System.out.println(new File("x").getAbsolutePath() + " " + new File("..").getCanonicalPath());
                System.out.println(Path.of("x").toAbsolutePath() + " " + Path.of(".").toRealPath() + " " + Path.of("x").toUri());
                try (FileInputStream in = new FileInputStream("name")) {
                    System.out.println(new String(in.readAllBytes()) + Files.readString(Path.of("name")));
                }
                run("cat", "name");
            }
            case "environment" -> {
                System.out.println(System.getenv() + " " + System.getenv("WHO"));
                run("env");
                ProcessBuilder changed = new ProcessBuilder("env").inheritIO();
                changed.environment().put("ADDED", "1");
                changed.start().waitFor();
            }
            case "umask" -> {
                Path file = Files.writeString(Path.of("made"), "");
                System.out.println(new java.util.TreeSet<>(Files.getPosixFilePermissions(file)));
                Files.delete(file);
            }
            case "properties" -> new TreeMap<>(System.getProperties()).forEach((key, value) -> System.out.println(key + "=" + value));
            case "listing" -> System.out.println(System.getProperties() + " "
                + java.lang.management.ManagementFactory.getRuntimeMXBean().getInputArguments());
            case "options" -> System.out.println(Runtime.getRuntime().maxMemory() + " " + Caller.class.desiredAssertionStatus());
            case "internals" -> System.out.println(String.class.getDeclaredField("value").trySetAccessible()
                + " " + Object.class.getModule().isExported("jdk.internal.misc", Caller.class.getModule()));
            case "loader" -> System.out.println((Caller.class.getClassLoader() == ClassLoader.getSystemClassLoader())
                + " " + (Thread.currentThread().getContextClassLoader() == ClassLoader.getSystemClassLoader())
                + " " + Caller.class.getResource("Caller.class") + " " + ClassLoader.getSystemResource("META-INF/MANIFEST.MF"));
            case "zone" -> System.out.println(java.time.ZoneId.systemDefault() + " " + java.nio.charset.Charset.defaultCharset() + " \u00e9");
            case "run" -> run(args);
            case "read" -> System.out.print(Files.readString(Path.of(args[0])));
            default -> throw new IllegalArgumentException(what);
        }
    }

    static void run(String... words) throws Exception {
        System.out.println(new ProcessBuilder(words).inheritIO().start().waitFor());
    }
}
