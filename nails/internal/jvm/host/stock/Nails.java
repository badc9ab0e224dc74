package nailgun.host.stock;

import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.HashMap;
import java.util.Map;
import nailgun.host.call.Entry;
import nailgun.host.ending.Hooks;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Methods;

/** Finds the classes that calls name, and the method by which the stock server would enter each. */
final class Nails {
    private final Hooks hooks;
    private final Map<String, Entry> found = new HashMap<>();

    Nails(Hooks hooks) {
        this.hooks = hooks;
    }

    /** Returns null for a class that has not been found yet. */
    Entry known(String name) {
        return found.get(name);
    }

    Entry find(String name) throws ClassNotFoundException, NoSuchMethodException {
        Entry entry = found.get(name);
        if (entry == null) {
            entry = entryOf(Class.forName(name, false, ClassLoader.getSystemClassLoader()));
            found.put(name, entry);
        }
        return entry;
    }

    /** As in the stock server, nailMain comes before main. */
    private Entry entryOf(Class<?> type) throws NoSuchMethodException {
        for (Method method : type.getMethods()) {
            if (isNailMain(method)) {
                addShutdownHook(type);
                return new Entry(type, method);
            }
        }
        return new Entry(type, Entry.mainOf(type));
    }

    private static boolean isNailMain(Method method) {
        if (!method.getName().equals("nailMain") || method.getParameterCount() != 1) {
            return false;
        }
        Class<?> parameter = method.getParameterTypes()[0];
        return parameter.getName().endsWith(".nailgun.NGContext")
            || parameter == String[].class && !Modifier.isStatic(method.getModifiers());
    }

    /** The stock server calls a nail's nailShutdown when it stops. */
    private void addShutdownHook(Class<?> type) {
        for (Method method : type.getMethods()) {
            if (method.getName().equals("nailShutdown") && method.getParameterCount() == 1
                && Modifier.isStatic(method.getModifiers())) {
                Entry entry = new Entry(type, method);
                hooks.addLasting(new Thread(() -> entry.run(entry.resolve(), newServer(entry.parameter())), "nailShutdown"));
            }
        }
    }

    private static Object newServer(Class<?> type) {
        return Jni.object(Jni.NEW_OBJECT, type, Methods.of(type, "<init>", "()V"), null, null);
    }
}
