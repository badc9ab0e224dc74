package nailgun.host;

import java.util.ArrayList;
import java.util.IdentityHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import jdk.internal.vm.annotation.Hidden;

/**
 * Shutdown hooks. They stay in the JDK's own tables, where a signal finds them; the end of a call runs and empties
 * those. The worker's copy of java.lang.Runtime names this class in place of ApplicationShutdownHooks.
 */
public final class Hooks {
    private static final Class<?> REAL = Slot.type("java.lang.ApplicationShutdownHooks");
    private static final long ADD = Jni.staticMethod(REAL, "add", "(Ljava/lang/Thread;)V");
    private static final long REMOVE = Jni.staticMethod(REAL, "remove", "(Ljava/lang/Thread;)Z");
    private static final Slot TABLE = Slot.ofStatic(REAL, "hooks");
    private static final Runnable[] STAGES = Slot.ofStatic(Slot.type("java.lang.Shutdown"), "hooks").get(null);
    private static final int DELETE_ON_EXIT_STAGE = 2;
    private static final Slot DOOMED_FILES = Slot.ofStatic(Slot.type("java.io.DeleteOnExitHook"), "files");

    /** The hooks that wait for the end of the worker: those of stock nails, and where state is kept that of logging. */
    private static final List<Thread> LASTING = new java.util.Vector<>();
    private static volatile Thread logging;

    private Hooks() {
    }

    /** Stands for ApplicationShutdownHooks.add. */
    @Hidden
    public static void add(Thread hook) {
        Jni.value(Jni.CALL_STATIC_VOID, REAL, ADD, hook, null);
        Exit exit = Exit.current();
        if (Host.keepsState() && hook.getClass().getName().equals("java.util.logging.LogManager$Cleaner")) {
            logging = hook;
            LASTING.add(hook);
        } else if (exit == null || exit.stock()) {
            LASTING.add(hook);
        } else if (Host.keepsState() ? Threads.inInitialiser() : Threads.inLastingInitialiser()) {
            exit.spoil("a static initialiser added a shutdown hook, which can run only once");
        }
    }

    /** Stands for ApplicationShutdownHooks.remove. */
    @Hidden
    public static boolean remove(Thread hook) {
        LASTING.remove(hook);
        return (byte) Jni.value(Jni.CALL_STATIC_BOOLEAN, REAL, REMOVE, hook, null) != 0;
    }

    /** Adds a hook that runs when the server lets the worker go. */
    static void addLasting(Thread hook) {
        Jni.value(Jni.CALL_STATIC_VOID, REAL, ADD, hook, null);
        LASTING.add(hook);
    }

    static boolean none() {
        Map<?, ?> table = TABLE.get(null);
        return table != null && table.isEmpty();
    }

    /** Does what the JDK does on its way out: restores the console, runs the hooks and deletes files. */
    static void run(Exit exit) {
        if (logging != null && Logging.hasOwnHandlers()) {
            // Its hook closes every handler for good, and without it each call would add one more.
            exit.spoil("the tool added a java.util.logging handler");
            LASTING.remove(logging);
        }
        for (Thread hook : new ArrayList<>(LASTING)) {
            Jni.value(Jni.CALL_STATIC_BOOLEAN, REAL, REMOVE, hook, null);
        }
        for (int stage = 0; stage < STAGES.length; stage++) {
            try {
                if (STAGES[stage] != null) {
                    STAGES[stage].run();
                }
            } catch (RuntimeException ignored) {
                // The JDK too goes on to the next stage.
            }
        }
    }

    /** Empties the tables, whether they were run or a halt passed them over. */
    static void reset() {
        IdentityHashMap<Thread, Thread> table = new IdentityHashMap<>();
        for (Thread hook : new ArrayList<>(LASTING)) {
            table.put(hook, hook);
        }
        TABLE.set(null, table);
        if (STAGES[DELETE_ON_EXIT_STAGE] != null) {
            DOOMED_FILES.set(null, new LinkedHashSet<String>());
        }
    }
}
