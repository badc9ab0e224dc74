package nailgun.host;

import java.util.ArrayList;
import java.util.List;
import jdk.internal.vm.annotation.Hidden;

/**
 * Initialises one lasting class in each call, by the procedure of the JVM specification, section 5.5. The JVM's own
 * run of the class's initialiser does nothing. This one calls the same method again, through JNI.
 */
public final class Initialiser {
    private static final Slot MESSAGE = Slot.of(Throwable.class, "detailMessage");
    /** Whether the JVM says why a class could not be initialised earlier. */
    private static final boolean GIVES_CAUSE = Runtime.version().feature() > 17 || Runtime.version().update() >= 7;
    /** Those that the current call has begun. */
    private static final List<Initialiser> BEGUN = new ArrayList<>();

    /** Set once a class without guards has been loaded: from then on the JVM's own runs count. */
    private static volatile boolean unguarded;
    /** Set from the end of a call until its state is cleared. */
    private static volatile boolean closed;

    private final StaticFields fields;
    private final String members;
    private final boolean hasCode;
    private final boolean hasDefaults;
    /** The JDK uses its classes without guards, so their fields must always hold something that works. */
    private final boolean ofJdk;

    private volatile Class<?> type;
    private volatile Initialiser[] supertypes;
    private long method;

    private volatile boolean done;
    private volatile Thread runner;
    private boolean calling;
    private boolean failed;
    private Throwable failure;

    Initialiser(Rewritten rewritten, boolean ofJdk) {
        fields = rewritten.fields;
        members = rewritten.members;
        hasCode = rewritten.initialiser;
        hasDefaults = rewritten.defaults;
        this.ofJdk = ofJdk;
    }

    /** Returns that of a class, or null if the class does not last. */
    static Initialiser of(Class<?> type) {
        Scope scope = Scope.of(type.getClassLoader());
        Initialiser found = scope == null ? null : scope.find(type.getName());
        if (found != null && found.type == null) {
            found.bind(type);
        }
        return found;
    }

    private synchronized void bind(Class<?> loaded) {
        if (type == null) {
            fields.bind(loaded);
            type = loaded;
        }
    }

    /** Initialises a class for this call, if it lasts. */
    @Hidden
    public static void initialise(Class<?> type) {
        Initialiser own = type == null ? null : of(type);
        if (own != null) {
            own.run();
        }
    }

    /** Adds what is initialised with a class that implements an interface. */
    static void addInterface(Class<?> implemented, List<Initialiser> found) {
        for (Class<?> parent : implemented.getInterfaces()) {
            addInterface(parent, found);
        }
        Initialiser own = of(implemented);
        if (own != null && own.hasDefaults) {
            found.add(own);
        }
    }

    boolean declares(String member) {
        return members.contains(member);
    }

    boolean isDone() {
        return done;
    }

    /** Tells whether all are done. One is not if this thread is in the middle of it. */
    @Hidden
    static boolean runAll(Initialiser[] all) {
        boolean allDone = true;
        for (Initialiser each : all) {
            allDone &= each.run();
        }
        return allDone;
    }

    @Hidden
    private boolean run() {
        if (done || runner == Thread.currentThread()) {
            return done;
        }
        if (closed && !ofJdk) {
            throw new Exit.Ended();
        }
        prepare();
        if (!begin()) {
            return true;
        }
        Throwable thrown = null;
        try {
            runAll(supertypes);
            if (ofJdk) {
                fields.restore();
            }
            if (hasCode) {
                calling = true;
                Jni.value(Jni.CALL_STATIC_VOID, type, method, null, null);
            }
        } catch (Error e) {
            thrown = e;
            throw e;
        } catch (Throwable e) {
            thrown = e;
            throw new ExceptionInInitializerError(e);
        } finally {
            finish(thrown);
        }
        return true;
    }

    /** Has the JVM link and initialise the class, which is all that its supertypes in the JDK need. */
    @Hidden
    private void prepare() {
        if (supertypes == null) {
            try {
                Jni.initialise(type);
            } catch (Error e) {
                if ((Jvmti.status(type) & Jvmti.CLASS_ERROR) != 0) {
                    Exit.current().spoil("the JVM failed to initialise " + type.getName());
                }
                throw e;
            }
            method = hasCode ? Jni.staticMethod(type, "<clinit>", "()V") : 0;
            supertypes = findSupertypes();
        }
    }

    private Initialiser[] findSupertypes() {
        List<Initialiser> found = new ArrayList<>();
        if (!type.isInterface()) {
            Initialiser parent = of(type.getSuperclass());
            if (parent != null) {
                found.add(parent);
            }
            for (Class<?> implemented : type.getInterfaces()) {
                addInterface(implemented, found);
            }
        }
        return found.toArray(new Initialiser[0]);
    }

    /** Waits for any other thread that is at it, and tells whether the work falls to this one. */
    @Hidden
    private synchronized boolean begin() {
        boolean interrupted = false;
        while (runner != null) {
            try {
                wait();
            } catch (InterruptedException e) {
                interrupted = true;
            }
        }
        if (interrupted) {
            Thread.currentThread().interrupt();
        }
        if (failed) {
            Error error = new NoClassDefFoundError("Could not initialize class " + type.getName());
            if (failure != null) {
                error.initCause(failure);
            }
            throw error;
        }
        if (!done) {
            synchronized (BEGUN) {
                BEGUN.add(this);
            }
            runner = Thread.currentThread();
        }
        return !done;
    }

    private synchronized void finish(Throwable thrown) {
        calling = false;
        runner = null;
        failed = thrown != null;
        done = !failed;
        notifyAll();
        if (failed && GIVES_CAUSE) {
            String message = MESSAGE.get(thrown);
            failure = new ExceptionInInitializerError("Exception " + thrown.getClass().getName()
                + (message == null ? "" : ": " + message) + " [in thread \"" + Thread.currentThread().getName() + "\"]");
            failure.setStackTrace(thrown instanceof Exit.Ended ? new StackTraceElement[0] : thrown.getStackTrace());
        }
    }

    /** Tells the class's initialiser, which has just been entered, whether to run. */
    @Hidden
    boolean enter() {
        if (runner == Thread.currentThread() && calling) {
            calling = false;
            return true;
        }
        if (!ofJdk && !unguarded) {
            return false;
        }
        // The JVM itself makes other threads wait for this run.
        begin();
        finish(null);
        runAll(findSupertypes());
        return true;
    }

    static void admitUnguardedClass() {
        unguarded = true;
    }

    /** Keeps the threads of a call that has ended from beginning more initialisers. */
    static void close() {
        closed = true;
    }

    /** Makes every class as if it had never been initialised. No thread of the tool may be running. */
    static void resetAll() {
        Initialiser[] all;
        synchronized (BEGUN) {
            all = BEGUN.toArray(new Initialiser[0]);
            BEGUN.clear();
        }
        for (Initialiser each : all) {
            each.reset();
        }
        Sites.reset();
        closed = false;
    }

    private synchronized void reset() {
        done = false;
        failed = false;
        failure = null;
        runner = null;
        if (!ofJdk) {
            fields.restore();
        }
    }
}
