package nailgun.host.reuse;

import java.net.URLClassLoader;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import nailgun.host.classes.ClassPath;
import nailgun.host.classes.LoaderFiles;
import nailgun.host.classes.Loaders;
import nailgun.host.guards.Guarding;
import nailgun.host.guards.Site;

/** What the methods of lasting classes read and call, as the server has outlined them. */
final class Outlines {
    private final Guarding guarding;
    private final ClassPath classPath;
    private final Loaders loaders;
    private final Map<Class<?>, Map<String, List<Site>>> byClass = new ConcurrentHashMap<>();

    Outlines(Guarding guarding, ClassPath classPath, Loaders loaders) {
        this.guarding = guarding;
        this.classPath = classPath;
        this.loaders = loaders;
    }

    /** Returns the sites of each method that a class declares, by its member as a Site has it. */
    Map<String, List<Site>> of(Class<?> type) throws Unforeseeable {
        Map<String, List<Site>> methods = byClass.get(type);
        if (methods != null) {
            return methods;
        }
        byte[] file = fileOf(type);
        Site[] sites = file == null ? null : guarding.outline(file);
        if (sites == null) {
            throw new Unforeseeable("the code of " + type.getName() + " cannot be read");
        }
        methods = new HashMap<>();
        List<Site> current = null;
        for (Site site : sites) {
            if (site.kind == Site.DECLARATION) {
                current = new ArrayList<>();
                methods.put(site.member, current);
            } else {
                current.add(site);
            }
        }
        byClass.put(type, methods);
        return methods;
    }

    private byte[] fileOf(Class<?> type) {
        ClassLoader loader = type.getClassLoader();
        if (type.isHidden() || !loaders.isLasting(loader)) {
            return null;
        } else if (loader == loaders.application()) {
            return classPath.hasChanged(type.getName()) ? null : classPath.read(type.getName());
        }
        return loader instanceof URLClassLoader withUrls ? LoaderFiles.read(withUrls, type.getName()) : null;
    }

    boolean awaitsInitialiser(Class<?> type) {
        return guarding.awaitsInitialiser(type);
    }

    /** Tells whether a class that was outlined has been edited in a directory of the class path. */
    boolean anyChanged() {
        for (Class<?> type : byClass.keySet()) {
            if (classPath.hasChanged(type.getName())) {
                return true;
            }
        }
        return false;
    }

    void forget() {
        byClass.clear();
    }
}
