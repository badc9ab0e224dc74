package nailgun.host.guards;

import java.util.List;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.classes.Mentions;
import nailgun.host.ending.Ended;
import nailgun.host.sys.IdentityHashes;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;

/**
 * The initialisation of one lasting class in the current call: not begun, being run by one thread, done, or failed.
 * The JVM's own run of the class's static initialiser does nothing. This class calls the same method again, through JNI.
 */
final class Initialiser {
    private static final Slot MESSAGE = Slot.of(Throwable.class, "detailMessage");
    /** Whether the JVM says why a class could not be initialised earlier. */
    private static final boolean GIVES_CAUSE = Runtime.version().feature() > 17 || Runtime.version().update() >= 7;

    /** Whether the class is an interface with a default method, which is initialised with each class that implements it. */
    final boolean hasDefaults;
    /** The JDK uses its classes without guards, so their fields must always contain something that works. */
    final boolean ofJdk;
    final String shape;
    /** The names in the files that the class has had. It is null unless the class is in one of the tool's scopes. */
    volatile Mentions mentions;
    /** The number of the last call that has defined the class, or asked for it by name. */
    volatile int loadedIn;
    /** What is initialised before this class. It is null until the JVM has linked the class. */
    volatile Initialiser[] supertypes;

    private final StaticFields fields;
    private final String members;
    final boolean hasCode;
    private volatile Class<?> type;
    private long method;

    private volatile boolean done;
    private volatile Thread runner;
    /** Set from the moment at which runCode calls the static initialiser until that asks whether to run. */
    private boolean calling;
    private boolean failed;
    private Throwable failure;

    Initialiser(Rewritten rewritten, boolean ofJdk) {
        shape = rewritten.shape;
        fields = rewritten.fields;
        members = rewritten.members;
        hasCode = rewritten.initialiser;
        hasDefaults = rewritten.defaults;
        this.ofJdk = ofJdk;
    }

    /** Returns null until bind has been called. */
    Class<?> type() {
        return type;
    }

    /** Takes the class that the JVM has made of the rewritten file. None of its code may have run yet. */
    synchronized void bind(Class<?> loaded) {
        if (type == null) {
            fields.bind(loaded);
            type = loaded;
        }
    }

    /** Has the JVM link and initialise the class, which is all that its supertypes in the JDK need. */
    @Hidden
    void link() {
        Methods.initialise(type);
        method = hasCode ? Methods.ofStatic(type, "<clinit>", "()V") : 0;
    }

    boolean declares(String member) {
        return members.contains(member);
    }

    boolean isDone() {
        return done;
    }

    synchronized boolean hasBegun() {
        return done || failed || runner != null;
    }

    /** Tells whether the current call, which has the given number, has shown that a new JVM would have the class. */
    boolean isLoadedFor(int call) {
        return loadedIn == call || hasBegun();
    }

    boolean isRunByCurrentThread() {
        return runner == Thread.currentThread();
    }

    /**
     * Waits for any other thread that is initialising the class, and tells whether the work falls to this one. If so, the
     * class joins the given list, which is its own lock.
     */
    @Hidden
    synchronized boolean begin(List<Initialiser> begun) {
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
            synchronized (begun) {
                begun.add(this);
            }
            runner = Thread.currentThread();
        }
        return !done;
    }

    /** Runs the static initialiser, if the class has one. */
    @Hidden
    void runCode(IdentityHashes hashes) {
        if (ofJdk) {
            fields.restore();
        }
        if (!hasCode) {
            return;
        }
        // The constants of an enum are common keys of hash tables, so they get the same codes in every call.
        boolean isEnum = type.getSuperclass() == Enum.class;
        if (isEnum) {
            hashes.seed(type.getName().hashCode());
        }
        calling = true;
        Jni.value(Jni.CALL_STATIC_VOID, type, method, null, null);
        if (isEnum) {
            hashes.seed(~type.getName().hashCode());
            fields.hashOwnInstances();
        }
    }

    /** Tells the static initialiser, which has just been entered, whether it was runCode that called it. */
    boolean takeCall() {
        if (isRunByCurrentThread() && calling) {
            calling = false;
            return true;
        }
        return false;
    }

    /** Takes what the static initialiser has thrown, or null. */
    synchronized void finish(Throwable thrown) {
        calling = false;
        runner = null;
        failed = thrown != null;
        done = !failed;
        notifyAll();
        if (failed && GIVES_CAUSE) {
            String message = MESSAGE.get(thrown);
            failure = new ExceptionInInitializerError("Exception " + thrown.getClass().getName()
                + (message == null ? "" : ": " + message) + " [in thread \"" + Thread.currentThread().getName() + "\"]");
            failure.setStackTrace(thrown instanceof Ended ? new StackTraceElement[0] : thrown.getStackTrace());
        }
    }

    synchronized void reset() {
        done = false;
        failed = false;
        failure = null;
        runner = null;
        if (!ofJdk) {
            fields.restore();
        }
    }
}
