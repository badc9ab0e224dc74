package nailgun.host;

import jdk.internal.ref.CleanerImpl;

/** Drops the finalisers and cleaning actions that a call leaves. An exit runs none, but a later call would. */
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
                // This marks it as done.
                NEXT.set(finalizer, finalizer);
                PREVIOUS.set(finalizer, null);
                finalizer = next;
            }
            FIRST.set(null, null);
        }
        for (Thread thread : Threads.all()) {
            // The JDK's own cleaner has another name. A cleaner's thread ends when it finds its list empty.
            if (Threads.task(thread) instanceof CleanerImpl cleaner && thread.getName().startsWith("Cleaner-")) {
                Slot.copy(new CleanerImpl(), cleaner);
                thread.interrupt();
            }
        }
    }
}
