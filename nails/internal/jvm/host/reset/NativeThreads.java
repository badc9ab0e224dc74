package nailgun.host.reset;

import java.io.File;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.locks.LockSupport;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Stopwatch;
import nailgun.host.sys.Threads;

/** Finds threads that native code has started. Each has a name of its own, or that of the thread that started it. */
final class NativeThreads {
    /** The prefixes of the names of the threads that the JVM adds as it goes. */
    private static final List<String> OF_JVM =
        List.of("GC Thread", "G1 ", "C1 ", "C2 ", "Z", "Shenandoah", "VM ", "Attach Listener");
    private static final int NAME_LENGTH = 15;
    /** A Java thread that has ended is listed for a moment longer. */
    private static final int PATIENCE_MILLIS = 50;

    private final Set<String> known = new HashSet<>(List.of(tasks()));

    private static String[] tasks() {
        String[] tasks = new File("/proc/self/task").list();
        return tasks == null ? new String[0] : tasks;
    }

    /** Tells whether native code has started a thread since this object was made. */
    boolean anyNew() {
        Stopwatch stopwatch = new Stopwatch();
        while (anyNewNow()) {
            if (stopwatch.read(true) > PATIENCE_MILLIS) {
                return true;
            }
            LockSupport.parkNanos(200_000);
        }
        return false;
    }

    private boolean anyNewNow() {
        for (String task : tasks()) {
            if (!known.contains(task) && !isExpected(task)) {
                return true;
            }
        }
        return false;
    }

    private static boolean isExpected(String task) {
        String name;
        try (InputStream in = new FileInputStream("/proc/self/task/" + task + "/comm")) {
            name = new String(in.readAllBytes(), Libc.UTF_8).replace("\n", "");
        } catch (IOException e) {
            return !new File("/proc/self/task/" + task).exists();
        }
        for (String prefix : OF_JVM) {
            if (name.startsWith(prefix)) {
                return true;
            }
        }
        for (Thread thread : Threads.all()) {
            // The JDK renames the threads that wait for children.
            if (thread.getName().equals(name) || name.startsWith("process reaper")
                || name.length() == NAME_LENGTH && thread.getName().startsWith(name.substring(0, NAME_LENGTH / 2))) {
                return true;
            }
        }
        return false;
    }
}
