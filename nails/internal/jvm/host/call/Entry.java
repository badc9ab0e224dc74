package nailgun.host.call;

import java.io.IOException;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.List;
import java.util.jar.JarFile;
import java.util.jar.Manifest;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Linker;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;
import sun.launcher.LauncherHelper;

/** Where a call enters the tool: a main method, or a method of a stock nail. */
public final class Entry {
    /** The launcher's modes, in the order of its numbers for them. */
    private static final List<String> MODES = List.of("", "class", "jar", "module");
    private static final Slot LAUNCHER_STREAM = Slot.ofStatic(LauncherHelper.class, "ostream");

    private Class<?> type;
    private Method method;

    public Entry(Class<?> type, Method method) {
        this.type = type;
        this.method = method;
    }

    /** Finds a main method as the launcher does, which ends the process if there is none. */
    public static Entry launch(String mode, String what) throws NoSuchMethodException {
        if (mode.equals("jar")) {
            checkManifest(what);
        }
        Class<?> type = LauncherHelper.checkAndLoadMain(true, MODES.indexOf(mode), what);
        // The launcher's copy of System.err would look like one that the tool has kept.
        LAUNCHER_STREAM.set(null, null);
        if (type != LauncherHelper.getApplicationClass()) {
            throw new UnsupportedOperationException("a JavaFX application starts only once");
        }
        return new Entry(type, mainOf(type));
    }

    private static void checkManifest(String jar) {
        try (JarFile file = new JarFile(jar)) {
            Manifest manifest = file.getManifest();
            for (String key : new String[] {"Launcher-Agent-Class", "SplashScreen-Image"}) {
                if (manifest != null && manifest.getMainAttributes().getValue(key) != null) {
                    throw new UnsupportedOperationException("the manifest has " + key);
                }
            }
        } catch (IOException ignored) {
            // The launcher fails on this jar too, in its own words.
        }
    }

    /** Finds the main method again if its class has been loaded anew. Tells whether there still is one. */
    public boolean follow(ClassLoader systemLoader) {
        try {
            Class<?> found = Linker.load(type.getName(), systemLoader);
            if (found != type) {
                method = mainOf(found);
                type = found;
            }
            return true;
        } catch (ReflectiveOperationException | LinkageError | SecurityException e) {
            return false;
        }
    }

    public static Method mainOf(Class<?> type) throws NoSuchMethodException {
        Method method;
        if (Runtime.version().feature() >= 22) {
            Class<?> finder = Slot.type("jdk.internal.misc.MethodFinder");
            long find = Methods.ofStatic(finder, "findMainMethod", "(Ljava/lang/Class;)Ljava/lang/reflect/Method;");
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

    public Class<?> type() {
        return type;
    }

    public boolean isMain() {
        return method.getName().equals("main");
    }

    /** Returns the type of what a stock nail takes: an NGContext, or its arguments. */
    public Class<?> parameter() {
        return method.getParameterTypes()[0];
    }

    /** Has the JVM initialise the class, and returns the method's identifier. */
    @Hidden
    public long resolve() {
        String parameters = method.getParameterCount() == 0 ? "" : parameter().descriptorString();
        String signature = "(" + parameters + ")" + method.getReturnType().descriptorString();
        return Modifier.isStatic(method.getModifiers())
            ? Methods.ofStatic(type, method.getName(), signature)
            : Methods.of(type, method.getName(), signature);
    }

    /** Calls the method, by the identifier that resolve has returned. */
    @Hidden
    public void run(long id, Object argument) {
        if (Modifier.isStatic(method.getModifiers())) {
            Jni.value(Jni.CALL_STATIC_VOID, type, id, argument, null);
        } else {
            Object instance = Jni.object(Jni.NEW_OBJECT, type, Methods.of(type, "<init>", "()V"), null, null);
            Jni.value(Jni.CALL_VOID, instance, id, argument, null);
        }
    }
}
