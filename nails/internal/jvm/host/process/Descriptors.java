package nailgun.host.process;

import java.io.File;
import java.lang.ref.Cleaner;
import java.lang.ref.Reference;
import java.lang.ref.ReferenceQueue;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import jdk.internal.access.SharedSecrets;
import jdk.internal.ref.CleanerFactory;
import jdk.internal.ref.CleanerImpl;
import nailgun.host.classes.Archives;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Stamp;
import nailgun.host.sys.Threads;
import nailgun.host.wire.ReceivedDescriptors;

/** The descriptors that a tool leaves for the end of the process to close. */
public final class Descriptors {
    /** How many harmless descriptors may gather before a garbage collection, and how many a tool may keep. */
    private static final int SLACK = 64;
    private static final int LIMIT = 512;
    private static final ReferenceQueue<?> CLEANABLE =
        Slot.of(CleanerImpl.class, "queue").get(Slot.of(Cleaner.class, "impl").get(CleanerFactory.cleaner()));
    private static final Slot LOCKS = Slot.ofStatic(Slot.type("sun.nio.ch.FileLockTable"), "lockMap");

    private final ReceivedDescriptors received;
    private final Archives archives;
    /**
     * The descriptors that outlive calls. Each has its file's stamp, since a number that was open only for a moment would
     * otherwise hide the next descriptor to get that number.
     */
    private final Map<Integer, Stamp> own = new HashMap<>();
    /** What the last look found. Another process could notice a lock, a port in use or a pipe that does not end. */
    private final Map<Integer, Stamp> harmless = new HashMap<>();
    private final List<Integer> noticeable = new ArrayList<>();
    private final Stamp nothing = Stamp.of(Libc.NULL);
    private boolean channels;
    private int kept;

    public Descriptors(ReceivedDescriptors received, Archives archives) {
        this.received = received;
        this.archives = archives;
    }

    /** Lets every descriptor that is open now outlive calls. */
    public void adoptAll() {
        own.clear();
        for (String name : list()) {
            int fd = Integer.parseInt(name);
            own.put(fd, Stamp.of(fd));
        }
    }

    private static String[] list() {
        String[] names = new File("/proc/self/fd").list();
        if (names == null) {
            throw new UnsupportedOperationException("cannot list /proc/self/fd");
        }
        return names;
    }

    /** Lists what the call has left open. Its threads may be frozen, so this takes no lock that they could own. */
    public void look() {
        synchronized (received) {
            sortOpenDescriptors();
        }
    }

    private void sortOpenDescriptors() {
        harmless.clear();
        noticeable.clear();
        channels = false;
        for (String name : list()) {
            int fd = Integer.parseInt(name);
            Stamp stamp = Stamp.of(fd);
            if (fd <= 2 || received.contains(fd) || stamp.sameFile(own.get(fd))) {
                continue;
            }
            int flags = Libc.flags(fd);
            // The descriptor may be closed by now: the JVM's own threads open files for a moment.
            if (flags < 0 || stamp.type == Stamp.ABSENT && stamp.inode == 0) {
                continue;
            }
            boolean file = stamp.type == Stamp.REGULAR || stamp.type == Stamp.DIRECTORY
                || stamp.type == Stamp.CHARACTER_DEVICE;
            // With no events asked for, poll tells only of a peer that has gone.
            if (file ? (flags & Libc.O_ACCMODE) != 0 && !stamp.sameFile(nothing) : Libc.poll(fd, 0, 0) == 0) {
                noticeable.add(fd);
                channels |= !file;
            } else {
                harmless.put(fd, stamp);
            }
        }
    }

    public boolean sawNoticeable() {
        return !noticeable.isEmpty();
    }

    /** Tells whether a pipe or socket was among the noticeable descriptors. */
    public boolean sawChannel() {
        return channels;
    }

    /** Puts /dev/null in the place of the noticeable descriptors. Their numbers stay taken: their owners may close them. */
    public void disarm() {
        for (int fd : noticeable) {
            Libc.dup2(Libc.NULL, fd);
            harmless.put(fd, nothing);
        }
        noticeable.clear();
    }

    /**
     * Gives up the shared locks, which need no writable descriptor, and returns references to the JDK's objects for all
     * locks. The call's threads must have ended.
     */
    public List<Reference<?>> unlock() {
        Map<?, List<Reference<?>>> locks = LOCKS.get(null);
        if (locks == null || locks.isEmpty()) {
            return List.of();
        }
        for (Map.Entry<Integer, Stamp> entry : harmless.entrySet()) {
            if (entry.getValue().type == Stamp.REGULAR) {
                Libc.unlock(entry.getKey());
            }
        }
        List<Reference<?>> all = new ArrayList<>();
        for (List<Reference<?>> ofFile : locks.values()) {
            all.addAll(ofFile);
        }
        locks.clear();
        return all;
    }

    /** Tells whether the last look found descriptors that should be closed if their owners are garbage. */
    public boolean needCollecting() {
        return !noticeable.isEmpty() || countHarmless() > kept + SLACK;
    }

    /** Returns why the descriptors that have survived a collection spoil the worker, or null. */
    public String objection() {
        if (!noticeable.isEmpty()) {
            return "the tool left a socket, a pipe or a writable file open";
        }
        return kept > LIMIT ? "the tool keeps more than " + LIMIT + " files open" : null;
    }

    /** Counts the harmless descriptors that the last look found, other than those of the class path. */
    private int countHarmless() {
        int count = 0;
        for (Map.Entry<Integer, Stamp> entry : harmless.entrySet()) {
            if (entry.getValue().type != Stamp.REGULAR || !archives.noteOpenFile(entry.getKey(), entry.getValue())) {
                count++;
            }
        }
        return count;
    }

    /** Closes the descriptors of garbage, and looks again. It does the cleaner's work, so as to know when that is done. */
    public void collect() throws InterruptedException {
        Jvmti.collect();
        boolean pending = true;
        while (pending) {
            pending = SharedSecrets.getJavaLangRefAccess().waitForReferenceProcessing();
        }
        for (Reference<?> next = CLEANABLE.poll(); next != null; next = CLEANABLE.poll()) {
            try {
                ((Cleaner.Cleanable) next).clean();
            } catch (RuntimeException ignored) {
                // The cleaner's own thread ignores these too.
            }
        }
        for (Thread thread : Threads.all()) {
            while (thread.getName().equals("Common-Cleaner")
                && (thread.getState() == Thread.State.RUNNABLE || thread.getState() == Thread.State.BLOCKED)) {
                Thread.sleep(1);
            }
        }
        look();
        kept = countHarmless();
    }
}
