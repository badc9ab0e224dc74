import java.io.File;
import java.lang.reflect.Proxy;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.file.Files;
import java.nio.file.Path;

/** Runs the class Tool through a loader of the kind that its first argument names. The others are the loader's entries. */
public class Launch {
    /** Prefers its own classes, except those whose names have a prefix that is set after its construction. */
    static class OwnFirstLoader extends URLClassLoader {
        String fromParent = "java.";

        OwnFirstLoader(boolean assertions) {
            super(new URL[0], Launch.class.getClassLoader());
            setDefaultAssertionStatus(assertions);
        }

        @Override
        public void addURL(URL url) {
            super.addURL(url);
        }

        @Override
        protected Class<?> loadClass(String name, boolean resolve) throws ClassNotFoundException {
            Class<?> loaded = findLoadedClass(name);
            try {
                return loaded != null ? loaded : name.startsWith(fromParent) ? getParent().loadClass(name) : findClass(name);
            } catch (ClassNotFoundException e) {
                return getParent().loadClass(name);
            }
        }
    }

    static class TalkingLoader extends OwnFirstLoader {
        TalkingLoader() {
            super(false);
        }

        @Override
        protected Class<?> findClass(String name) throws ClassNotFoundException {
            Class<?> found = super.findClass(name);
            System.out.println("loaded " + name);
            return found;
        }
    }

    static class MoodyLoader extends OwnFirstLoader {
        MoodyLoader() {
            super(false);
        }

        @Override
        protected Class<?> findClass(String name) throws ClassNotFoundException {
            return name.equals(System.getenv("HIDDEN")) ? getParent().loadClass(name) : super.findClass(name);
        }
    }

    static class MemoryLoader extends ClassLoader {
        final java.util.Map<String, byte[]> files = new java.util.HashMap<>();

        @Override
        protected Class<?> findClass(String name) throws ClassNotFoundException {
            byte[] file = files.remove(name);
            if (file == null) {
                throw new ClassNotFoundException(name);
            }
            return define(name, file);
        }

        Class<?> define(String name, byte[] file) {
            return defineClass(name, file, 0, file.length);
        }
    }

    static ClassLoader make(String kind, String[] args, URL[] urls) throws Exception {
        if (kind.equals("plain") || kind.equals("twice") || kind.equals("plug-in")) {
            return new URLClassLoader(urls, null);
        } else if (kind.equals("memory") || kind.equals("generating")) {
            MemoryLoader loader = new MemoryLoader();
            loader.files.put("Tool", Files.readAllBytes(Path.of(args[1], "Tool.class")));
            if (kind.equals("generating")) {
                loader.define("PlugIn", Files.readAllBytes(Path.of("plug-in/PlugIn.class")));
            }
            return loader;
        }
        OwnFirstLoader loader = kind.equals("talking") ? new TalkingLoader()
                : kind.equals("moody") ? new MoodyLoader() : new OwnFirstLoader(kind.equals("asserting"));
        loader.loadClass("java.lang.Runnable");
        loader.fromParent = kind.equals("sharing") ? "Version" : "java.";
        for (URL url : urls) {
            loader.addURL(url);
        }
        return loader;
    }

    @SuppressWarnings("deprecation")
    public static void main(String[] args) throws Exception {
        URL[] urls = new URL[args.length - 1];
        for (int i = 0; i < urls.length; i++) {
            urls[i] = new File(args[i + 1]).getAbsoluteFile().toURI().toURL();
        }
        ClassLoader loader = make(args[0], args, urls);
        run("Tool", loader);
        System.gc();
        switch (args[0]) {
            case "twice" -> run("Tool", make(args[0], args, urls));
            case "plug-in" -> run("PlugIn", new URLClassLoader(new URL[] {new File("plug-in").toURI().toURL()}, loader));
            case "late" -> ((OwnFirstLoader) loader).fromParent = "Version";
            default -> { }
        }
        // The JVM numbers the classes of proxies, and makes a new one only for a loader that has none.
        Files.writeString(Path.of("loader"), Proxy.getProxyClass(loader, Runnable.class).getName());
    }

    static void run(String name, ClassLoader loader) throws Exception {
        Class<?> type = Class.forName(name, true, loader);
        System.out.println(type.getMethod("run").invoke(null) + " " + (type.getClassLoader() == loader) + " "
                + (type.getModule() == loader.getUnnamedModule()) + " " + type.desiredAssertionStatus());
    }
}
