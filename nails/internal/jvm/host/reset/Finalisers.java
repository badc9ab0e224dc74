package nailgun.host.reset;

import jdk.internal.ref.CleanerImpl;
import nailgun.host.sys.Layout;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Threads;

/** Drops the finalisers and cleaning actions that a call leaves. A real exit runs none, so no later call may either. */
final class Finalisers {
    private static final Class<?> FINALIZER = Slot.type("java.lang.ref.Finalizer");
    private static final Slot FIRST = Slot.ofStatic(FINALIZER, "unfinalized");
    private static final Object LOCK = Slot.ofStatic(FINALIZER, "lock").get(null);
    private static final Slot NEXT = Slot.of(FINALIZER, "next");
    private static final Slot PREVIOUS = Slot.of(FINALIZER, "prev");

    private Finalisers() {
    }

    static void drop() {
        synchronized (LOCK) {
            for (Object finalizer = FIRST.get(null); finalizer != null; ) {
                Object next = NEXT.get(finalizer);
                // A finalizer that is its own successor counts as done.
                NEXT.set(finalizer, finalizer);
                PREVIOUS.set(finalizer, null);
                finalizer = next;
            }
            FIRST.set(null, null);
        }
        for (Thread thread : Threads.all()) {
            // The JDK's own cleaner has another name. A cleaner's thread ends when it finds its list empty.
            if (Threads.task(thread) instanceof CleanerImpl cleaner && thread.getName().startsWith("Cleaner-")) {
                new Layout(CleanerImpl.class).copy(new CleanerImpl(), cleaner);
                thread.interrupt();
            }
        }
    }
}
