package nailgun.host;

import java.lang.invoke.CallSite;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.lang.invoke.MutableCallSite;
import java.util.ArrayList;
import java.util.List;
import jdk.internal.vm.annotation.Hidden;

/** An invokedynamic instruction whose bootstrap method runs again in each call, since what it returns may hold state. */
public final class RelinkedSite extends MutableCallSite {
    private static final List<RelinkedSite> LINKED = new ArrayList<>();

    private final MethodHandle bootstrap;
    private final Object[] arguments;
    private final MethodHandle unlinked;

    /** Takes what the JVM gives a bootstrap method. */
    public RelinkedSite(MethodHandles.Lookup caller, String name, MethodType type, MethodHandle bootstrap,
        Object[] constants) throws ReflectiveOperationException {
        super(type);
        this.bootstrap = bootstrap;
        arguments = new Object[3 + constants.length];
        arguments[0] = caller;
        arguments[1] = name;
        arguments[2] = type;
        System.arraycopy(constants, 0, arguments, 3, constants.length);
        MethodHandle link = MethodHandles.lookup().bind(this, "link", MethodType.methodType(MethodHandle.class));
        unlinked = MethodHandles.foldArguments(MethodHandles.exactInvoker(type), link);
        setTarget(unlinked);
    }

    @Hidden
    MethodHandle link() {
        MethodHandle target;
        try {
            target = ((CallSite) bootstrap.invokeWithArguments(arguments)).dynamicInvoker();
        } catch (Error e) {
            throw e;
        } catch (Throwable e) {
            throw new BootstrapMethodError("bootstrap method initialization exception", e);
        }
        synchronized (LINKED) {
            if (getTarget() == unlinked) {
                LINKED.add(this);
                setTarget(target);
            }
            return getTarget();
        }
    }

    static void unlinkAll() {
        synchronized (LINKED) {
            for (RelinkedSite site : LINKED) {
                site.setTarget(site.unlinked);
            }
            LINKED.clear();
        }
    }
}
