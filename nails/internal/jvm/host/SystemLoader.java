package nailgun.host;

import java.util.concurrent.ForkJoinWorkerThread;
import jdk.internal.loader.URLClassPath;
import jdk.internal.module.ServicesCatalog;

/** Replaces the system class loader, since a loader cannot be made to forget a class. The JDK's classes stay warm. */
final class SystemLoader {
    private static final Class<?> TYPE = Slot.type("jdk.internal.loader.ClassLoaders$AppClassLoader");
    private static final long CREATE =
        Jni.method(TYPE, "<init>", "(Ljdk/internal/loader/BuiltinClassLoader;Ljdk/internal/loader/URLClassPath;)V");
    private static final Slot INSTALLED = Slot.ofStatic(ClassLoader.class, "scl");

    private SystemLoader() {
    }

    /** Modules stay with the first loader, and their code would go on finding its classes. */
    static boolean canBeReplaced() {
        return !Loaded.jdkInApplicationLoader() && !JdkClasses.usesModulePath();
    }

    static ClassLoader replace(URLClassPath path) {
        ClassLoader old = Scope.application().loader;
        ClassLoader next = (ClassLoader) Jni.object(Jni.NEW_OBJECT, TYPE, CREATE, old.getParent(), path);
        ServicesCatalog.putServicesCatalog(next, ServicesCatalog.getServicesCatalog(old));
        INSTALLED.set(null, next);
        Scope.replaceApplication(next);
        Loaded.forget(old);
        Loading.forgetPassing();
        for (Thread thread : Threads.all()) {
            if (thread == Thread.currentThread() || thread instanceof ForkJoinWorkerThread) {
                Threads.CONTEXT_LOADER.set(thread, next);
            }
        }
        return next;
    }
}
