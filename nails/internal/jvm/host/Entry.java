package nailgun.host;

import java.io.IOException;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.List;
import java.util.jar.JarFile;
import java.util.jar.Manifest;
import jdk.internal.vm.annotation.Hidden;
import sun.launcher.LauncherHelper;

/** Where a call enters the tool: a main method, or a stock nail's nailMain. */
final class Entry {
    /** The launcher's modes, in the order of its numbers for them. */
    private static final List<String> MODES = List.of("", "class", "jar", "module");
    private static final Slot LAUNCHER_STREAM = Slot.ofStatic(LauncherHelper.class, "ostream");

    final Class<?> type;
    /** What a stock nail takes, an NGContext or its arguments; null for a main method. */
    final Class<?> context;
    private final Method method;
    private final ClassLoader systemLoader = ClassLoader.getSystemClassLoader();

    private Entry(Class<?> type, Method method) {
        this.type = type;
        this.method = method;
        context = method.getName().equals("main") ? null : method.getParameterTypes()[0];
    }

    /** Finds a main method as the launcher does, which ends the process if there is none. */
    static Entry launch(String mode, String what) throws NoSuchMethodException {
        if (mode.equals("jar")) {
            try (JarFile file = new JarFile(what)) {
                Manifest manifest = file.getManifest();
                for (String key : new String[] {"Launcher-Agent-Class", "SplashScreen-Image"}) {
                    if (manifest != null && manifest.getMainAttributes().getValue(key) != null) {
                        throw new UnsupportedOperationException("the manifest has " + key);
                    }
                }
            } catch (IOException ignored) {
                // The launcher fails on it too.
            }
        }
        Class<?> type = LauncherHelper.checkAndLoadMain(true, MODES.indexOf(mode), what);
        // It would look as if the tool had kept System.err.
        LAUNCHER_STREAM.set(null, null);
        if (type != LauncherHelper.getApplicationClass()) {
            throw new UnsupportedOperationException("a JavaFX application starts only once");
        }
        return new Entry(type, mainOf(type));
    }

    /** Returns this entry, or its like in a system class loader that has replaced the one that it came from. */
    Entry current() throws ClassNotFoundException, NoSuchMethodException {
        if (systemLoader == Scope.application().loader) {
            return this;
        }
        Class<?> found = Class.forName(type.getName(), false, Scope.application().loader);
        return new Entry(found, mainOf(found));
    }

    /** Finds a class by name. As in the stock server, nailMain comes before main. */
    static Entry named(String name) throws ClassNotFoundException, NoSuchMethodException {
        Class<?> type = Class.forName(name, false, ClassLoader.getSystemClassLoader());
        for (Method method : type.getMethods()) {
            if (method.getName().equals("nailMain") && method.getParameterCount() == 1
                && (method.getParameterTypes()[0].getName().endsWith(".nailgun.NGContext")
                    || method.getParameterTypes()[0] == String[].class && !Modifier.isStatic(method.getModifiers()))) {
                noteShutdownMethod(type);
                return new Entry(type, method);
            }
        }
        return new Entry(type, mainOf(type));
    }

    /** The stock server calls a nail's nailShutdown when it stops. */
    private static void noteShutdownMethod(Class<?> type) {
        for (Method method : type.getMethods()) {
            if (method.getName().equals("nailShutdown") && method.getParameterCount() == 1
                && Modifier.isStatic(method.getModifiers())) {
                Class<?> server = method.getParameterTypes()[0];
                Entry entry = new Entry(type, method);
                Hooks.addLasting(new Thread(() -> entry.run(entry.initialise(),
                    Jni.object(Jni.NEW_OBJECT, server, Jni.method(server, "<init>", "()V"), null, null)), "nailShutdown"));
            }
        }
    }

    private static Method mainOf(Class<?> type) throws NoSuchMethodException {
        Method method;
        if (Runtime.version().feature() >= 22) {
            Class<?> finder = Slot.type("jdk.internal.misc.MethodFinder");
            long find = Jni.staticMethod(finder, "findMainMethod", "(Ljava/lang/Class;)Ljava/lang/reflect/Method;");
            method = (Method) Jni.object(Jni.CALL_STATIC_OBJECT, finder, find, type, null);
        } else {
            method = type.getMethod("main", String[].class);
            if (!Modifier.isStatic(method.getModifiers()) || method.getReturnType() != void.class) {
                method = null;
            }
        }
        if (method == null) {
            throw new NoSuchMethodException(type.getName() + ".main");
        }
        return method;
    }

    /** Initialises the class, and returns what run needs. */
    @Hidden
    long initialise() {
        if (!Host.keepsState()) {
            Initialiser.initialise(type);
        }
        String parameter = method.getParameterCount() == 0 ? "" : method.getParameterTypes()[0].descriptorString();
        String signature = "(" + parameter + ")" + method.getReturnType().descriptorString();
        return Modifier.isStatic(method.getModifiers())
            ? Jni.staticMethod(type, method.getName(), signature)
            : Jni.method(type, method.getName(), signature);
    }

    @Hidden
    void run(long id, Object argument) {
        if (Modifier.isStatic(method.getModifiers())) {
            Jni.value(Jni.CALL_STATIC_VOID, type, id, argument, null);
        } else {
            Object instance = Jni.object(Jni.NEW_OBJECT, type, Jni.method(type, "<init>", "()V"), null, null);
            Jni.value(Jni.CALL_VOID, instance, id, argument, null);
        }
    }
}
