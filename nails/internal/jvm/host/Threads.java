package nailgun.host;

import java.util.ArrayList;
import java.util.Collections;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Set;
import jdk.internal.misc.InnocuousThread;

/** Tells a call's threads from those of the JVM and the host, and from those that rightly outlive calls. */
final class Threads {
    static final ThreadGroup MAIN = Thread.currentThread().getThreadGroup();
    static final ThreadGroup SYSTEM = MAIN.getParent();
    static final Thread.UncaughtExceptionHandler SILENCE = new Thread.UncaughtExceptionHandler() {
        @Override
        public void uncaughtException(Thread thread, Throwable cause) {
        }
    };

    /** Each thread's value says whether a static initialiser made the thread. */
    private static final ThreadLocal<Boolean> STATIC = new InheritableThreadLocal<>() {
        @Override
        protected Boolean childValue(Boolean parent) {
            return inInitialiser();
        }
    };
    private static final long GET_THREADS = Jni.staticMethod(Thread.class, "getThreads", "()[Ljava/lang/Thread;");
    /**
     * The JVM takes its list first and drops the ended threads afterwards. If it is held up in that microsecond, it
     * can miss both a thread and one that this started. Only a safepoint would be exact, at a cost to every call.
     */
    private static final int LISTINGS = 3;
    private static final Set<Thread> RESIDENTS = Collections.newSetFromMap(new IdentityHashMap<>());

    private Threads() {
    }

    /** Takes the JVM's first thread out of the main group, where a tool would count it, to supervise calls. */
    static void becomeSupervisor() {
        Thread self = Thread.currentThread();
        self.setName("nailgun supervisor");
        if (Runtime.version().feature() < 19) {
            Jni.value(Jni.CALL_VOID, MAIN, Jni.method(ThreadGroup.class, "remove", "(Ljava/lang/Thread;)V"), self, null);
            Slot.of(Thread.class, "group").set(self, SYSTEM);
        } else {
            Object holder = Slot.of(Thread.class, "holder").get(self);
            Slot.of(holder.getClass(), "group").set(holder, SYSTEM);
        }
        STATIC.set(false);
        adoptAll();
    }

    /** Lists the platform threads, without a lock that a suspended one might hold. */
    static Thread[] all() {
        return (Thread[]) Jni.object(Jni.CALL_STATIC_OBJECT, Thread.class, GET_THREADS, null, null);
    }

    /** Lets every thread that runs now outlive calls. */
    static void adoptAll() {
        RESIDENTS.clear();
        Collections.addAll(RESIDENTS, all());
    }

    /** Includes those that end while it looks, since each may have started one that is not listed yet. */
    static List<Thread> ofCall() {
        List<Thread> threads = new ArrayList<>();
        for (int i = 0; i < LISTINGS; i++) {
            for (Thread thread : all()) {
                if (!RESIDENTS.contains(thread) && !isService(thread) && (i == 0 || !threads.contains(thread))) {
                    threads.add(thread);
                }
            }
        }
        return threads;
    }

    private static boolean isService(Thread thread) {
        return thread instanceof InnocuousThread || thread.getThreadGroup() == SYSTEM && thread.isDaemon()
            || thread.getClass().getName().equals("jdk.internal.misc.CarrierThread");
    }

    /** Waits, as the JVM does, until only daemons are left, or until the call is being ended. */
    static void awaitNonDaemons(Exit exit) {
        boolean found = true;
        while (found && !exit.begun()) {
            found = false;
            for (Thread thread : ofCall()) {
                if (!thread.isDaemon()) {
                    found = true;
                    join(thread, 0);
                    break;
                }
            }
        }
    }

    /** Waits for a thread, a time or an interrupt. */
    static void join(Thread thread, long millis) {
        try {
            thread.join(millis);
        } catch (InterruptedException ignored) {
            // Callers look again at what they wait for.
        }
    }

    static boolean inInitialiser() {
        return has(new Throwable().getStackTrace(), "<clinit>");
    }

    static boolean has(StackTraceElement[] stack, String method) {
        for (StackTraceElement frame : stack) {
            if (frame.getMethodName().equals(method)) {
                return true;
            }
        }
        return false;
    }

    static boolean madeByInitialiser(Thread thread) {
        Object map = Slot.of(Thread.class, "inheritableThreadLocals").get(thread);
        if (map == null) {
            return false;
        }
        long getEntry = Jni.method(map.getClass(), "getEntry",
            "(Ljava/lang/ThreadLocal;)Ljava/lang/ThreadLocal$ThreadLocalMap$Entry;");
        Object entry = Jni.object(Jni.CALL_OBJECT, map, getEntry, STATIC, null);
        return entry != null && Boolean.TRUE.equals(Slot.of(entry.getClass(), "value").get(entry));
    }

    /** Returns the Runnable that a thread was given, or null. */
    static Object task(Thread thread) {
        if (Runtime.version().feature() < 19) {
            return Slot.of(Thread.class, "target").get(thread);
        }
        Object holder = Slot.of(Thread.class, "holder").get(thread);
        return Slot.of(holder.getClass(), "task").get(holder);
    }
}
