import java.io.File;
import java.net.URL;
import java.net.URLClassLoader;
import java.util.Arrays;

/** Takes the steps that its arguments name, with the system class loader until "open" makes one for library.jar. */
public class Steps {
    private static ClassLoader loader = ClassLoader.getSystemClassLoader();

    public static void main(String[] args) throws Exception {
        for (String arg : args) {
            String[] words = (arg + "=-").split("=");
            try {
                System.out.println(take(words[0], words[1]));
            } catch (ReflectiveOperationException e) {
                e.printStackTrace(System.out);
            }
        }
    }

    private static Object take(String step, String name) throws Exception {
        switch (step) {
            case "open" -> loader = new URLClassLoader(new URL[] {new File("library.jar").toURI().toURL()}, null);
            case "close" -> ((URLClassLoader) loader).close();
            case "load" -> loader.loadClass(name);
            case "run" -> Class.forName(name, true, loader).getMethod("run").invoke(null);
            case "package" -> System.out.println(loader.getDefinedPackage(name));
            case "defined" -> System.out.println(Arrays.toString(loader.getDefinedPackages()));
            case "all" -> Arrays.stream(Package.getPackages()).map(Package::getName)
                    .filter(each -> !each.matches("(java|jdk|sun)\\..*")).sorted().forEach(System.out::println);
            default -> throw new IllegalArgumentException(step);
        }
        return step;
    }
}
