package nailgun.host;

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

/** The descriptors that a tool leaves for the end of the process to close. */
final class Descriptors {
    /** How many harmless descriptors may gather before a garbage collection, and how many a tool may keep. */
    private static final int SLACK = 64;
    private static final int LIMIT = 512;
    private static final ReferenceQueue<?> CLEANABLE =
        Slot.of(CleanerImpl.class, "queue").get(Slot.of(Cleaner.class, "impl").get(CleanerFactory.cleaner()));
    private static final Slot LOCKS = Slot.ofStatic(Slot.type("sun.nio.ch.FileLockTable"), "lockMap");

    /** A number alone would not do: one that was open only for a moment would hide whatever gets it next. */
    private final Map<Integer, Stamp> own = new HashMap<>();
    private final Map<Integer, Stamp> harmless = new HashMap<>();
    private final List<Integer> noticeable = new ArrayList<>();
    private final Stamp nothing = Stamp.of(Libc.NULL);
    private boolean channels;
    private int kept;

    Descriptors() {
        adoptAll();
    }

    /** Lets every descriptor that is open now outlive calls. */
    void adoptAll() {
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

    /**
     * Tells whether another process could notice one: as a lock, a port in use or a pipe that does not end.
     * The call's threads may be frozen, so this takes no lock that they could hold.
     */
    boolean anyNoticeable() {
        synchronized (Link.RECEIVED) {
            look();
        }
        return !noticeable.isEmpty();
    }

    private void look() {
        harmless.clear();
        noticeable.clear();
        channels = false;
        for (String name : list()) {
            int fd = Integer.parseInt(name);
            Stamp stamp = Stamp.of(fd);
            int flags = fd <= 2 || Link.hasReceived(fd) || stamp.sameFile(own.get(fd)) ? -1 : Libc.flags(fd);
            // The JVM's own threads open files for a moment.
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

    /** Tells whether a pipe or socket was among the noticeable ones. */
    boolean sawChannel() {
        return channels;
    }

    /** Puts /dev/null in the place of the noticeable ones. Their numbers stay taken: their owners may yet close them. */
    void disarm() {
        for (int fd : noticeable) {
            Libc.dup2(Libc.NULL, fd);
            harmless.put(fd, nothing);
        }
        noticeable.clear();
    }

    /** Gives up the shared locks, which need no writable descriptor. The call's threads must have ended. */
    void unlock(Leftovers leftovers) {
        Map<?, List<Reference<?>>> locks = LOCKS.get(null);
        if (locks == null || locks.isEmpty()) {
            return;
        }
        for (Map.Entry<Integer, Stamp> entry : harmless.entrySet()) {
            if (entry.getValue().type == Stamp.REGULAR) {
                Libc.unlock(entry.getKey());
            }
        }
        for (List<Reference<?>> ofFile : locks.values()) {
            for (Reference<?> lock : Host.keepsState() ? ofFile : List.<Reference<?>>of()) {
                leftovers.mustBeGarbage(lock.get(), "the tool left a file locked");
            }
        }
        locks.clear();
    }

    /** Closes those that are garbage if that is needed, and returns why the rest spoil the worker, or null. */
    String close() throws InterruptedException {
        if (noticeable.isEmpty() && countHarmless() <= kept + SLACK) {
            return null;
        }
        collect();
        if (!noticeable.isEmpty()) {
            return "the tool left a socket, a pipe or a writable file open";
        }
        return kept > LIMIT ? "the tool keeps more than " + LIMIT + " files open" : null;
    }

    /** Counts the harmless ones that the last look found, other than those of the class path. */
    private int countHarmless() {
        int count = 0;
        for (Map.Entry<Integer, Stamp> entry : harmless.entrySet()) {
            if (entry.getValue().type != Stamp.REGULAR || !Archives.holds(entry.getKey(), entry.getValue())) {
                count++;
            }
        }
        return count;
    }

    /** Collects garbage and does the cleaner's work, so as to know when it is done. Then it looks again. */
    void collect() throws InterruptedException {
        Jvmti.collect();
        boolean pending = true;
        while (pending) {
            pending = SharedSecrets.getJavaLangRefAccess().waitForReferenceProcessing();
        }
        for (Reference<?> next = CLEANABLE.poll(); next != null; next = CLEANABLE.poll()) {
            try {
                ((Cleaner.Cleanable) next).clean();
            } catch (RuntimeException ignored) {
                // So does the cleaner.
            }
        }
        for (Thread thread : Threads.all()) {
            while (thread.getName().equals("Common-Cleaner")
                && (thread.getState() == Thread.State.RUNNABLE || thread.getState() == Thread.State.BLOCKED)) {
                Thread.sleep(1);
            }
        }
        Archives.forgetOthers();
        anyNoticeable();
        kept = countHarmless();
    }
}
