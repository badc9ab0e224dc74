package nailgun.host.ending;

import java.util.ArrayList;
import java.util.IdentityHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Vector;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Stacks;

/** Shutdown hooks. They stay in the JDK's own tables, where a signal finds them; a call's end runs and empties those. */
public final class Hooks {
    private static final Class<?> REAL = Slot.type("java.lang.ApplicationShutdownHooks");
    private static final long ADD = Methods.ofStatic(REAL, "add", "(Ljava/lang/Thread;)V");
    private static final long REMOVE = Methods.ofStatic(REAL, "remove", "(Ljava/lang/Thread;)Z");
    private static final Slot TABLE = Slot.ofStatic(REAL, "hooks");
    private static final Runnable[] STAGES = Slot.ofStatic(Slot.type("java.lang.Shutdown"), "hooks").get(null);
    private static final int DELETE_ON_EXIT_STAGE = 2;
    private static final Slot DOOMED_FILES = Slot.ofStatic(Slot.type("java.io.DeleteOnExitHook"), "files");

    private final Exits exits;
    private final EndingRules rules;
    /** The hooks that wait for the end of the worker, such as those of stock nails. */
    private final List<Thread> lasting = new Vector<>();

    Hooks(Exits exits, EndingRules rules) {
        this.exits = exits;
        this.rules = rules;
    }

    @Hidden
    public void add(Thread hook) {
        Jni.value(Jni.CALL_STATIC_VOID, REAL, ADD, hook, null);
        Exit exit = exits.current();
        if (exit == null || exit.stock || rules.outlivesCalls(hook)) {
            lasting.add(hook);
        } else if (rules.isInOneTimeInitialiser(Stacks.current())) {
            exit.spoil("a static initialiser added a shutdown hook, which can run only once");
        }
    }

    @Hidden
    public boolean remove(Thread hook) {
        lasting.remove(hook);
        return (byte) Jni.value(Jni.CALL_STATIC_BOOLEAN, REAL, REMOVE, hook, null) != 0;
    }

    /** Adds a hook that runs when the server lets the worker go. */
    public void addLasting(Thread hook) {
        Jni.value(Jni.CALL_STATIC_VOID, REAL, ADD, hook, null);
        lasting.add(hook);
    }

    boolean none() {
        Map<?, ?> table = TABLE.get(null);
        return table != null && table.isEmpty();
    }

    /** Does what the JDK does on its way out: restores the console, runs the hooks and deletes files. */
    public void run(Exit exit) {
        for (Thread hook : new ArrayList<>(lasting)) {
            String reason = rules.whyHookMustRun(hook);
            if (reason != null) {
                exit.spoil(reason);
                lasting.remove(hook);
            } else {
                // Taking the hook out of the JDK's table keeps it from running. The method reset puts it back.
                Jni.value(Jni.CALL_STATIC_BOOLEAN, REAL, REMOVE, hook, null);
            }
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

    /** Empties the tables, whether their hooks were run or a halt passed them over. */
    public void reset() {
        IdentityHashMap<Thread, Thread> table = new IdentityHashMap<>();
        for (Thread hook : new ArrayList<>(lasting)) {
            table.put(hook, hook);
        }
        TABLE.set(null, table);
        if (STAGES[DELETE_ON_EXIT_STAGE] != null) {
            DOOMED_FILES.set(null, new LinkedHashSet<String>());
        }
    }
}
