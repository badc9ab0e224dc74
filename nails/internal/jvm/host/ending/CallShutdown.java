package nailgun.host.ending;

import java.util.concurrent.locks.LockSupport;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.sys.Fence;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Stacks;
import nailgun.host.sys.Threads;

/** Does for one call what java.lang.Shutdown does for the JVM. */
final class CallShutdown {
    private static final Class<?> OF_JDK = Slot.type("java.lang.Shutdown");
    private static final Slot RUNNING_HOOK = Slot.ofStatic(OF_JDK, "currentRunningHook");
    private static final long EXIT = Methods.ofStatic(OF_JDK, "exit", "(I)V");
    private static final long HALT = Methods.ofStatic(OF_JDK, "halt", "(I)V");

    private final Exits exits;
    private final Hooks hooks;
    private final EndingRules rules;
    private final Fence fence;

    CallShutdown(Exits exits, Hooks hooks, EndingRules rules, Fence fence) {
        this.exits = exits;
        this.hooks = hooks;
        this.rules = rules;
        this.fence = fence;
    }

    /** Ends the JVM itself, in the usual way. */
    static void exitJvm(int status) {
        Jni.value(Jni.CALL_STATIC_VOID, OF_JDK, EXIT, status);
    }

    @Hidden
    void exit(int status) {
        Exit exit = exits.current();
        if (exit == null) {
            exitJvm(status);
        }
        checkThread(exit);
        runHooksAndEnd(exit, status);
        leaveCall(exit);
    }

    @Hidden
    void halt(int status) {
        Exit exit = exits.current();
        boolean jvmIsEnding = RUNNING_HOOK.getInt(null) >= 0;
        if (exit == null || jvmIsEnding) {
            Jni.value(Jni.CALL_STATIC_VOID, OF_JDK, HALT, status);
        }
        checkThread(exit);
        exit.end(status);
        leaveCall(exit);
    }

    /** Ends a call whose last non-daemon thread has ended. */
    void endWithoutExit(Exit exit, int status) {
        if (hooks.none()) {
            runHooksAndEnd(exit, status);
            return;
        }
        // Another thread runs the hooks, since one of them may halt and leave that thread waiting for the others.
        Thread closer = new Thread(Threads.SYSTEM, "DestroyJavaVM") {
            @Override
            public void run() {
                runHooksAndEnd(exit, status);
            }
        };
        closer.setDaemon(false);
        closer.start();
        exit.await();
        if (exit.endedBy(closer)) {
            Threads.join(closer, 0);
        }
    }

    /** Does nothing if another thread is already at it. */
    @Hidden
    private void runHooksAndEnd(Exit exit, int status) {
        if (!exit.beginShutdown()) {
            return;
        }
        // A signal starts the JDK's own shutdown, which owns this lock until the process is gone.
        synchronized (OF_JDK) {
            if (!exit.stock) {
                hooks.run(exit);
            }
            exit.end(status);
        }
    }

    private void checkThread(Exit exit) {
        if (rules.isInJvmInitialiser(Stacks.current())) {
            exit.spoil("the tool exited in a static initialiser");
        }
    }

    /** Unwinds the thread that called exit or halt. Strays looks for this method's name on stacks. */
    private void leaveCall(Exit exit) {
        Thread.currentThread().setUncaughtExceptionHandler(Threads.SILENCE);
        if (!exit.stock) {
            exit.awaitUnwinding();
            while (!fence.self()) {
                exit.spoil(Fence.MISSING);
                LockSupport.park();
            }
        }
        throw new Ended();
    }
}
