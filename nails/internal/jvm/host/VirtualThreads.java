package nailgun.host;

import java.util.stream.Stream;

/** Looks for virtual threads, in a way that also compiles for release 17, which has none. */
final class VirtualThreads {
    private VirtualThreads() {
    }

    static boolean anyAlive() {
        for (Thread thread : Threads.all()) {
            // The JDK starts its helpers with the first virtual thread.
            if (thread.getName().startsWith("VirtualThread-")
                || thread.getClass().getName().equals("jdk.internal.misc.CarrierThread")) {
                try {
                    return anyAlive(Slot.type("jdk.internal.vm.ThreadContainers").getMethod("root").invoke(null));
                } catch (ReflectiveOperationException | UnsupportedOperationException e) {
                    return true;
                }
            }
        }
        return false;
    }

    private static boolean anyAlive(Object container) throws ReflectiveOperationException {
        for (Object thread : list(container, "threads")) {
            if (((Thread) thread).isAlive() && (Boolean) Thread.class.getMethod("isVirtual").invoke(thread)) {
                return true;
            }
        }
        for (Object child : list(container, "children")) {
            if (anyAlive(child)) {
                return true;
            }
        }
        return false;
    }

    private static Object[] list(Object container, String method) throws ReflectiveOperationException {
        return ((Stream<?>) Slot.type("jdk.internal.vm.ThreadContainer").getMethod(method).invoke(container)).toArray();
    }
}
