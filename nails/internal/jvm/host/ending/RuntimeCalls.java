package nailgun.host.ending;

import jdk.internal.module.Modules;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.sys.Jvmti;

/**
 * What java.lang.Runtime calls in a worker. Its copy there names this class in place of java.lang.Shutdown and of
 * ApplicationShutdownHooks, so every exit, halt and hook comes here, whoever asks for it and by whatever means.
 */
public final class RuntimeCalls {
    // These are static because Runtime calls static methods.
    private static CallShutdown shutdown;
    private static Hooks hooks;

    private RuntimeCalls() {
    }

    /** Replaces the class Runtime by the copy that Pack has made. */
    static void install(CallShutdown callShutdown, Hooks callHooks, byte[] runtimeClass) {
        shutdown = callShutdown;
        hooks = callHooks;
        Modules.addReads(Object.class.getModule(), RuntimeCalls.class.getModule());
        Jvmti.redefine(Runtime.class, runtimeClass);
    }

    /** Stands for Shutdown.exit. */
    @Hidden
    public static void exit(int status) {
        shutdown.exit(status);
    }

    /** Stands for Shutdown.beforeHalt, which only serves the flight recorder. */
    public static void beforeHalt() {
    }

    /** Stands for Shutdown.halt. */
    @Hidden
    public static void halt(int status) {
        shutdown.halt(status);
    }

    /** Stands for ApplicationShutdownHooks.add. */
    @Hidden
    public static void add(Thread hook) {
        hooks.add(hook);
    }

    /** Stands for ApplicationShutdownHooks.remove. */
    @Hidden
    public static boolean remove(Thread hook) {
        return hooks.remove(hook);
    }
}
