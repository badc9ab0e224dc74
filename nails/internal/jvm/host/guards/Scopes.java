package nailgun.host.guards;

import nailgun.host.classes.Loaders;

/** Has a scope for each of the loaders that Loaders describes. */
final class Scopes {
    private final Scope boot = new Scope(null);
    private final Scope platform = new Scope(Loaders.PLATFORM);
    private final Scope firstApplication = new Scope(Loaders.FIRST_APPLICATION);
    private volatile Scope application = firstApplication;

    /** Returns null for a loader that the tool has made. */
    Scope of(ClassLoader loader) {
        Scope current = application;
        if (loader == current.loader) {
            return current;
        } else if (loader == null) {
            return boot;
        } else if (loader == platform.loader) {
            return platform;
        }
        return loader == firstApplication.loader ? firstApplication : null;
    }

    Scope application() {
        return application;
    }

    void replaceApplication(ClassLoader successor) {
        application = new Scope(successor);
    }
}
