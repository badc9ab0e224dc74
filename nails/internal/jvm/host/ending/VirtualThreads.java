package nailgun.host.ending;

import java.util.stream.Stream;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Threads;

/** Looks for virtual threads, in a way that also compiles for release 17, which has none. */
final class VirtualThreads {
    private static final boolean EXIST = Runtime.version().feature() >= 21;
    /** Unless it tracks all threads, the JDK does not list the virtual ones that were started without an executor. */
    private static final boolean TRACKED = !"false".equalsIgnoreCase(System.getProperty("jdk.trackAllThreads"));
    private static final Class<?> CONTAINER = EXIST ? Slot.type("jdk.internal.vm.ThreadContainer") : null;
    private static final Class<?> CONTAINERS = EXIST ? Slot.type("jdk.internal.vm.ThreadContainers") : null;
    private static final long ROOT = EXIST ? Methods.ofStatic(CONTAINERS, "root", "()" + CONTAINER.descriptorString()) : 0;
    private static final long THREADS = EXIST ? Methods.of(CONTAINER, "threads", "()Ljava/util/stream/Stream;") : 0;
    private static final long CHILDREN = EXIST ? Methods.of(CONTAINER, "children", "()Ljava/util/stream/Stream;") : 0;

    private VirtualThreads() {
    }

    static boolean mayBeAlive() {
        for (Thread thread : Threads.all()) {
            // The JDK starts its helpers with the first virtual thread.
            if (thread.getName().startsWith("VirtualThread-")
                || thread.getClass().getName().equals("jdk.internal.misc.CarrierThread")) {
                return !EXIST || !TRACKED || anyAlive(Jni.object(Jni.CALL_STATIC_OBJECT, CONTAINERS, ROOT, null, null));
            }
        }
        return false;
    }

    private static boolean anyAlive(Object container) {
        for (Object thread : list(container, THREADS)) {
            if (((Thread) thread).isAlive() && thread.getClass().getName().equals("java.lang.VirtualThread")) {
                return true;
            }
        }
        for (Object child : list(container, CHILDREN)) {
            if (anyAlive(child)) {
                return true;
            }
        }
        return false;
    }

    private static Object[] list(Object container, long method) {
        return ((Stream<?>) Jni.object(Jni.CALL_OBJECT, container, method, null, null)).toArray();
    }
}
