package nailgun.host.ending;

import java.util.ArrayList;
import java.util.Collections;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Set;
import jdk.internal.misc.InnocuousThread;
import nailgun.host.sys.Stacks;
import nailgun.host.sys.Threads;

/** Tells a call's threads from those of the JVM and the host, and from others that rightly outlive calls. */
public final class CallThreads {
    /**
     * How often the threads are listed. The JVM takes its list first and drops the ended threads afterwards. If it is
     * delayed in that microsecond, it can miss both a thread and another that this one started. Only a safepoint would be
     * exact, at a cost to every call.
     */
    private static final int LISTINGS = 3;

    private final EndingRules rules;
    private final InheritableThreadLocal<Origin> origins = new InheritableThreadLocal<>() {
        @Override
        protected Origin childValue(Origin parent) {
            return rules.originOf(Stacks.current());
        }
    };
    private final Set<Thread> residents = Collections.newSetFromMap(new IdentityHashMap<>());
    private final Set<Thread> knownServices = Collections.newSetFromMap(new IdentityHashMap<>());

    CallThreads(EndingRules rules) {
        this.rules = rules;
    }

    /** Makes the JVM's first thread the one that runs calls. Each thread that stems from it is marked with its origin. */
    public void becomeRunner() {
        Thread.currentThread().setName("nailgun runner");
        Threads.leaveMainGroup();
        origins.set(Origin.REPEATED_CODE);
        adoptAll();
    }

    /** Lets every thread that runs now outlive calls. */
    public void adoptAll() {
        residents.clear();
        Collections.addAll(residents, Threads.all());
        noteServices();
    }

    public void noteServices() {
        knownServices.clear();
        Collections.addAll(knownServices, Threads.all());
    }

    /** Tells whether, since noteServices, the JDK has started a thread for itself that may own descriptors. */
    public boolean anyNewService() {
        for (Thread thread : Threads.all()) {
            if (isService(thread) && !knownServices.contains(thread) && !thread.getName().startsWith("process reaper")
                && !thread.getName().startsWith("Cleaner-")) {
                return true;
            }
        }
        return false;
    }

    /** Includes the threads that end while it looks, since each may have started one that is not listed yet. */
    public List<Thread> list() {
        List<Thread> threads = new ArrayList<>();
        for (int i = 0; i < LISTINGS; i++) {
            for (Thread thread : Threads.all()) {
                if (!residents.contains(thread) && !isService(thread) && (i == 0 || !threads.contains(thread))) {
                    threads.add(thread);
                }
            }
        }
        return threads;
    }

    private boolean isService(Thread thread) {
        return thread instanceof InnocuousThread || thread.getClass().getName().equals("jdk.internal.misc.CarrierThread")
            || thread.getThreadGroup() == Threads.SYSTEM && thread.isDaemon() && rules.isService(originOf(thread));
    }

    Origin originOf(Thread thread) {
        return Threads.valueIn(thread, origins) instanceof Origin origin ? origin : Origin.UNKNOWN;
    }

    /** Waits, as the JVM does, until only daemons are left, or until the call is being ended. */
    public void awaitNonDaemons(Exit exit) {
        while (!exit.begun()) {
            Thread thread = anyNonDaemon();
            if (thread == null) {
                return;
            }
            Threads.join(thread, 0);
        }
    }

    private Thread anyNonDaemon() {
        for (Thread thread : list()) {
            if (!thread.isDaemon()) {
                return thread;
            }
        }
        return null;
    }
}
