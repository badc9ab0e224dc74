package nailgun.host.guards;

import java.lang.invoke.CallSite;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.lang.invoke.MutableCallSite;
import java.util.ArrayList;
import java.util.List;
import jdk.internal.vm.annotation.Hidden;

/** The invokedynamic instructions whose bootstrap methods run again in each call, since what they return may have state. */
final class CallSites {
    /** The sites that the current call has linked. This list is its own lock. */
    private final List<Relinked> linked = new ArrayList<>();

    /** Takes what the JVM gives a bootstrap method. */
    @Hidden
    CallSite create(MethodHandles.Lookup caller, String name, MethodType type, MethodHandle bootstrap, Object[] constants)
        throws ReflectiveOperationException {
        Object[] arguments = new Object[3 + constants.length];
        arguments[0] = caller;
        arguments[1] = name;
        arguments[2] = type;
        System.arraycopy(constants, 0, arguments, 3, constants.length);
        return new Relinked(type, bootstrap, arguments);
    }

    void unlinkAll() {
        synchronized (linked) {
            for (Relinked site : linked) {
                site.setTarget(site.unlinked);
            }
            linked.clear();
        }
    }

    private final class Relinked extends MutableCallSite {
        private final MethodHandle bootstrap;
        private final Object[] arguments;
        /** The target that runs the bootstrap method, and then what that has returned. */
        private final MethodHandle unlinked;

        Relinked(MethodType type, MethodHandle bootstrap, Object[] arguments) throws ReflectiveOperationException {
            super(type);
            this.bootstrap = bootstrap;
            this.arguments = arguments;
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
            synchronized (linked) {
                if (getTarget() == unlinked) {
                    linked.add(this);
                    setTarget(target);
                }
                return getTarget();
            }
        }
    }
}
