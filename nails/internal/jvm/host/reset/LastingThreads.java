package nailgun.host.reset;

import java.util.IdentityHashMap;
import java.util.Map;
import java.util.concurrent.ForkJoinPool;
import java.util.concurrent.ForkJoinWorkerThread;
import nailgun.host.sys.Threads;

/** Notices that a call has changed a thread which outlives it: one of the JVM's own, or one of the common pool. */
final class LastingThreads {
    private static final String OF_COMMON_POOL = "ForkJoinPool.commonPool-worker-";

    private final Map<Thread, String> atStart = new IdentityHashMap<>();

    LastingThreads() {
        for (Thread thread : Threads.all()) {
            if (thread != Thread.currentThread()) {
                atStart.put(thread, settingsOf(thread));
            }
        }
    }

    private static String settingsOf(Thread thread) {
        return thread.getPriority() + thread.getName();
    }

    /** Returns why the worker is spoiled, or null. The call's own threads must have ended. */
    String objection() {
        for (Thread thread : Threads.all()) {
            boolean common = thread instanceof ForkJoinWorkerThread member && member.getPool() == ForkJoinPool.commonPool();
            String usual = common ? Thread.NORM_PRIORITY + OF_COMMON_POOL : atStart.get(thread);
            if (usual != null && !settingsOf(thread).startsWith(usual)) {
                return "the tool changed the name or the priority of the JDK's thread " + thread.getName();
            }
        }
        return null;
    }
}
