package nailgun.host.guards;

/** Hears of the class loaders that lasting classes make, and of their use. */
public interface LoaderEvents {
    /** Stands in for "new" and a constructor, of a class that may be a class loader. */
    Object construct(Class<?> type, String descriptor, Object[] arguments) throws InstantiationException;

    /** The JVM is about to look for a class among those that it has for a loader. */
    void beforeUse(ClassLoader loader);

    /** A loader is asking the JVM whether it has a class already. */
    void beforeFinding(ClassLoader loader, String name);

    /** The tool has made a class for a loader, which the next call could not make again if the loader lasts. */
    void generated(ClassLoader loader, String name);

    /** Keeps a loader from serving another call, if it is one that might have. */
    void retire(ClassLoader loader, String reason);
}
