package nailgun.host.sys;

/** What the classes Thread and ThreadGroup keep private. The JVM's first thread must be the first to use this class. */
public final class Threads {
    public static final ThreadGroup MAIN = Thread.currentThread().getThreadGroup();
    public static final ThreadGroup SYSTEM = MAIN.getParent();
    public static final Thread.UncaughtExceptionHandler SILENCE = new Thread.UncaughtExceptionHandler() {
        @Override
        public void uncaughtException(Thread thread, Throwable cause) {
        }
    };

    /** From release 19 on, a thread has some of its fields in another object. */
    private static final Slot HOLDER = Runtime.version().feature() < 19 ? null : Slot.of(Thread.class, "holder");
    private static final Class<?> FIELDS = HOLDER == null ? Thread.class : Slot.type("java.lang.Thread$FieldHolder");
    private static final Slot GROUP = Slot.of(FIELDS, "group");
    private static final Slot TASK = Slot.of(FIELDS, HOLDER == null ? "target" : "task");
    private static final Slot CONTEXT_LOADER = Slot.of(Thread.class, "contextClassLoader");
    private static final Slot GROUP_IS_DAEMON = Slot.of(ThreadGroup.class, "daemon");
    private static final Slot SUBGROUPS = Slot.of(ThreadGroup.class, HOLDER == null ? "groups" : "weaks");
    private static final Slot SUBGROUP_COUNT = Slot.of(ThreadGroup.class, HOLDER == null ? "ngroups" : "nweaks");
    private static final Slot LOCALS = Slot.of(Thread.class, "inheritableThreadLocals");
    private static final Class<?> ENTRY = Slot.type("java.lang.ThreadLocal$ThreadLocalMap$Entry");
    private static final Slot VALUE = Slot.of(ENTRY, "value");
    private static final long GET_ENTRY = Methods.of(Slot.type("java.lang.ThreadLocal$ThreadLocalMap"), "getEntry",
        "(Ljava/lang/ThreadLocal;)" + ENTRY.descriptorString());
    private static final long GET_THREADS = Methods.ofStatic(Thread.class, "getThreads", "()[Ljava/lang/Thread;");

    private Threads() {
    }

    /** Moves the current thread from the main group, where a tool would count it, to the system group. */
    public static void leaveMainGroup() {
        Thread self = Thread.currentThread();
        if (HOLDER == null) {
            Jni.value(Jni.CALL_VOID, MAIN, Methods.of(ThreadGroup.class, "remove", "(Ljava/lang/Thread;)V"), self, null);
        }
        GROUP.set(fieldsOf(self), SYSTEM);
    }

    public static boolean mainGroupIsDaemon() {
        return GROUP_IS_DAEMON.getBoolean(MAIN);
    }

    /** Undoes what the tool did to the two thread groups that every JVM has. */
    public static void resetGroups() {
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

    /** Lists the platform threads, without a lock that a suspended one might own. */
    public static Thread[] all() {
        return (Thread[]) Jni.object(Jni.CALL_STATIC_OBJECT, Thread.class, GET_THREADS, null, null);
    }

    /** Waits for a thread to end, for a time unless that is 0, or for an interrupt. */
    public static void join(Thread thread, long millis) {
        try {
            thread.join(millis);
        } catch (InterruptedException ignored) {
            // Callers look again at what they wait for.
        }
    }

    public static boolean isAsleep(Thread thread) {
        Thread.State state = thread.getState();
        return state == Thread.State.WAITING || state == Thread.State.TIMED_WAITING;
    }

    /** Returns the value that an inheritable thread-local variable has in any thread, or null. */
    public static Object valueIn(Thread thread, InheritableThreadLocal<?> variable) {
        Object map = LOCALS.get(thread);
        Object entry = map == null ? null : Jni.object(Jni.CALL_OBJECT, map, GET_ENTRY, variable, null);
        return entry == null ? null : VALUE.get(entry);
    }

    /** Returns the Runnable that a thread was given, or null. */
    public static Object task(Thread thread) {
        return TASK.get(fieldsOf(thread));
    }

    /** Works also for the JDK's threads that refuse a new context class loader. */
    public static void setContextLoader(Thread thread, ClassLoader loader) {
        CONTEXT_LOADER.set(thread, loader);
    }
}
