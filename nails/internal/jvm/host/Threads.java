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
    static final Slot CONTEXT_LOADER = Slot.of(Thread.class, "contextClassLoader");
    static final Thread.UncaughtExceptionHandler SILENCE = new Thread.UncaughtExceptionHandler() {
        @Override
        public void uncaughtException(Thread thread, Throwable cause) {
        }
    };

    /** From release 19 on, a thread has some of its fields in another object. */
    private static final Slot HOLDER = Runtime.version().feature() < 19 ? null : Slot.of(Thread.class, "holder");
    private static final Class<?> FIELDS = HOLDER == null ? Thread.class : Slot.type("java.lang.Thread$FieldHolder");
    private static final Slot GROUP = Slot.of(FIELDS, "group");
    private static final Slot TASK = Slot.of(FIELDS, HOLDER == null ? "target" : "task");
    private static final Slot GROUP_IS_DAEMON = Slot.of(ThreadGroup.class, "daemon");
    private static final Slot SUBGROUPS = Slot.of(ThreadGroup.class, HOLDER == null ? "groups" : "weaks");
    private static final Slot SUBGROUP_COUNT = Slot.of(ThreadGroup.class, HOLDER == null ? "ngroups" : "nweaks");
    private static final Slot LOCALS = Slot.of(Thread.class, "inheritableThreadLocals");
    private static final Class<?> ENTRY = Slot.type("java.lang.ThreadLocal$ThreadLocalMap$Entry");
    private static final Slot VALUE = Slot.of(ENTRY, "value");
    private static final long GET_ENTRY = Jni.method(Slot.type("java.lang.ThreadLocal$ThreadLocalMap"), "getEntry",
        "(Ljava/lang/ThreadLocal;)" + ENTRY.descriptorString());
    private static final long GET_THREADS = Jni.staticMethod(Thread.class, "getThreads", "()[Ljava/lang/Thread;");

    /** The beginnings of the names of the classes that make threads on behalf of their callers. */
    private static final List<String> MAKERS = List.of("nailgun.host.", "java.lang.Thread", "java.util.concurrent.",
        "java.util.Timer", "java.security.AccessController");
    /** Each thread's value says whether the code that made the thread will not make another for the next call. */
    private static final ThreadLocal<Boolean> MADE_ONCE = new InheritableThreadLocal<>() {
        @Override
        protected Boolean childValue(Boolean parent) {
            return Host.keepsState() ? inInitialiser() : isJdkMakingThread();
        }
    };
    /**
     * The JVM takes its list first and drops the ended threads afterwards. If it is held up in that microsecond, it
     * can miss both a thread and one that this started. Only a safepoint would be exact, at a cost to every call.
     */
    private static final int LISTINGS = 3;
    private static final Set<Thread> RESIDENTS = Collections.newSetFromMap(new IdentityHashMap<>());
    private static final Set<Thread> SERVICES = Collections.newSetFromMap(new IdentityHashMap<>());

    private Threads() {
    }

    /** Takes the JVM's first thread out of the main group, where a tool would count it, to supervise calls. */
    static void becomeSupervisor() {
        Thread self = Thread.currentThread();
        self.setName("nailgun supervisor");
        if (HOLDER == null) {
            Jni.value(Jni.CALL_VOID, MAIN, Jni.method(ThreadGroup.class, "remove", "(Ljava/lang/Thread;)V"), self, null);
        }
        GROUP.set(fieldsOf(self), SYSTEM);
        MADE_ONCE.set(false);
        adoptAll();
    }

    static boolean mainGroupIsDaemon() {
        return GROUP_IS_DAEMON.getBoolean(MAIN);
    }

    /** Undoes what the tool did to the two thread groups that every JVM has. */
    static void resetGroups() {
        SUBGROUP_COUNT.setInt(MAIN, 0);
        SUBGROUPS.set(MAIN, null);
        for (ThreadGroup group : new ThreadGroup[] {SYSTEM, MAIN}) {
            if (group.getMaxPriority() != Thread.MAX_PRIORITY) {
                group.setMaxPriority(Thread.MAX_PRIORITY);
            }
        }
    }

    private static Object fieldsOf(Thread thread) {
        return HOLDER == null ? thread : HOLDER.get(thread);
    }

    /** Lists the platform threads, without a lock that a suspended one might hold. */
    static Thread[] all() {
        return (Thread[]) Jni.object(Jni.CALL_STATIC_OBJECT, Thread.class, GET_THREADS, null, null);
    }

    /** Lets every thread that runs now outlive calls. */
    static void adoptAll() {
        RESIDENTS.clear();
        Collections.addAll(RESIDENTS, all());
        noteServices();
    }

    static void noteServices() {
        SERVICES.clear();
        Collections.addAll(SERVICES, all());
    }

    /** Tells whether the JDK has since then started a thread for itself that may own descriptors. */
    static boolean anyNewService() {
        for (Thread thread : all()) {
            if (isService(thread) && !SERVICES.contains(thread) && !thread.getName().startsWith("process reaper")
                && !thread.getName().startsWith("Cleaner-")) {
                return true;
            }
        }
        return false;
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
        return thread instanceof InnocuousThread || thread.getClass().getName().equals("jdk.internal.misc.CarrierThread")
            || thread.getThreadGroup() == SYSTEM && thread.isDaemon() && (Host.keepsState() || !isToolsOwn(thread));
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

    /** Tells whether this thread is in a static initialiser that the JVM runs, and that would be lost if it failed. */
    static boolean inInitialiser() {
        return hasInitialiser(new Throwable().getStackTrace());
    }

    static boolean hasInitialiser(StackTraceElement[] stack) {
        for (StackTraceElement frame : stack) {
            if (frame.getMethodName().equals("<clinit>")
                && (Host.keepsState() || JdkClasses.include(frame.getClassName()))) {
                return true;
            }
        }
        return false;
    }

    /** Tells whether the code that runs now is that of a static initialiser that no later call will run. */
    static boolean inLastingInitialiser() {
        for (StackTraceElement frame : new Throwable().getStackTrace()) {
            String name = frame.getClassName();
            if (frame.getMethodName().equals("<clinit>") && !name.startsWith("nailgun.host.")) {
                return JdkClasses.keepsState(name);
            }
        }
        return false;
    }

    private static boolean isJdkMakingThread() {
        for (StackTraceElement frame : new Throwable().getStackTrace()) {
            String name = frame.getClassName();
            boolean maker = false;
            for (String start : MAKERS) {
                maker |= name.startsWith(start);
            }
            if (!maker || frame.getMethodName().equals("<clinit>")) {
                return JdkClasses.keepsState(name);
            }
        }
        return false;
    }

    static boolean has(StackTraceElement[] stack, String method) {
        for (StackTraceElement frame : stack) {
            if (frame.getMethodName().equals(method)) {
                return true;
            }
        }
        return false;
    }

    /** Where state is kept, tells whether a static initialiser made a thread. */
    static boolean madeByInitialiser(Thread thread) {
        return Boolean.TRUE.equals(mark(thread));
    }

    /** Where state is not kept, tells whether the tool is known to have made a thread, so that nobody will miss it. */
    static boolean isToolsOwn(Thread thread) {
        return Boolean.FALSE.equals(mark(thread));
    }

    private static Object mark(Thread thread) {
        Object map = LOCALS.get(thread);
        Object entry = map == null ? null : Jni.object(Jni.CALL_OBJECT, map, GET_ENTRY, MADE_ONCE, null);
        return entry == null ? null : VALUE.get(entry);
    }

    /** Returns the Runnable that a thread was given, or null. */
    static Object task(Thread thread) {
        return TASK.get(fieldsOf(thread));
    }
}
