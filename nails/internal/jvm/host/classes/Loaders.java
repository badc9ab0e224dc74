package nailgun.host.classes;

/**
 * The class loaders that outlive calls: the boot loader, the platform loader, the application loader that the JVM
 * started with, and the one that may have replaced it. Their classes are called lasting.
 */
public final class Loaders {
    public static final ClassLoader PLATFORM = ClassLoader.getPlatformClassLoader();
    public static final ClassLoader FIRST_APPLICATION = ClassLoader.getSystemClassLoader();

    private volatile ClassLoader application = FIRST_APPLICATION;

    public ClassLoader application() {
        return application;
    }

    public void replaceApplication(ClassLoader successor) {
        application = successor;
    }

    /** Returns false for a loader that the tool has made. */
    boolean isLasting(ClassLoader loader) {
        return loader == application || loader == null || loader == PLATFORM || loader == FIRST_APPLICATION;
    }
}
