package nailgun.host;

import java.io.File;
import java.lang.ref.Cleaner;
import java.lang.ref.Reference;
import java.lang.ref.ReferenceQueue;
import java.util.HashMap;
import java.util.Map;
import jdk.internal.access.SharedSecrets;
import jdk.internal.ref.CleanerFactory;

/** The descriptors that a tool leaves for the end of the process to close. */
final class Descriptors {
    /** How many harmless descriptors may gather before a garbage collection, and how many a tool may keep. */
    private static final int SLACK = 16;
    private static final int LIMIT = 512;

    private final ClassPath classPath;
    /** A number alone would not do: one that was open only for a moment would hide whatever gets it next. */
    private final Map<Integer, Stamp> own = new HashMap<>();
    private final Map<Integer, Stamp> harmless = new HashMap<>();
    private boolean channels;
    private int kept;

    Descriptors(ClassPath classPath) {
        this.classPath = classPath;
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
        harmless.clear();
        channels = false;
        boolean noticeable = false;
        for (String name : list()) {
            int fd = Integer.parseInt(name);
            Stamp stamp = Stamp.of(fd);
            int flags = stamp.sameFile(own.get(fd)) ? -1 : Libc.flags(fd);
            // The JVM's own threads open files for a moment.
            if (flags < 0 || stamp.type == Stamp.ABSENT && stamp.inode == 0) {
                continue;
            }
            boolean file = stamp.type == Stamp.REGULAR || stamp.type == Stamp.DIRECTORY
                || stamp.type == Stamp.CHARACTER_DEVICE;
            // With no events asked for, poll tells only of a peer that has gone.
            if (file ? (flags & Libc.O_ACCMODE) != 0 : Libc.poll(fd, 0, 0) == 0) {
                noticeable = true;
                channels |= !file;
            } else {
                harmless.put(fd, stamp);
            }
        }
        return noticeable;
    }

    /** Tells whether a pipe or socket was among the noticeable ones. */
    boolean sawChannel() {
        return channels;
    }

    /** Closes those that are garbage, and returns why the rest spoil the worker, or null. */
    String close() throws InterruptedException {
        if (!anyNoticeable() && countHarmless() <= kept + SLACK) {
            return null;
        }
        collect();
        if (anyNoticeable()) {
            return "the tool left a socket, a pipe or a writable file open";
        }
        kept = countHarmless();
        return kept > LIMIT ? "the tool keeps more than " + LIMIT + " files open" : null;
    }

    /** Counts the harmless ones that the last look found, other than those of the class path. */
    private int countHarmless() {
        int count = 0;
        for (Map.Entry<Integer, Stamp> entry : harmless.entrySet()) {
            if (entry.getValue().type != Stamp.REGULAR || !classPath.holds(entry.getKey(), entry.getValue())) {
                count++;
            }
        }
        return count;
    }

    /** Collects garbage and does the cleaner's work, so as to know when it is done. */
    static void collect() throws InterruptedException {
        Jvmti.collect();
        boolean pending = true;
        while (pending) {
            pending = SharedSecrets.getJavaLangRefAccess().waitForReferenceProcessing();
        }
        Object cleaner = Slot.of(Cleaner.class, "impl").get(CleanerFactory.cleaner());
        ReferenceQueue<?> queue = Slot.of(cleaner.getClass(), "queue").get(cleaner);
        for (Reference<?> next = queue.poll(); next != null; next = queue.poll()) {
            ((Cleaner.Cleanable) next).clean();
        }
        for (Thread thread : Threads.all()) {
            while (thread.getName().equals("Common-Cleaner")
                && (thread.getState() == Thread.State.RUNNABLE || thread.getState() == Thread.State.BLOCKED)) {
                Thread.sleep(1);
            }
        }
    }
}
