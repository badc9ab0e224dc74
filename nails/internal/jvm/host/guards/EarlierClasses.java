package nailgun.host.guards;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.classes.LoaderFiles;
import nailgun.host.sys.ClassNames;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Stacks;

/**
 * Keeps a call from seeing that earlier ones have loaded classes, as it could through a closed loader or by asking for
 * packages. A call that does either makes later ones load anew. It gets a warning itself if Presence cannot tell.
 */
final class EarlierClasses implements Initialisers.FirstUse {
    private static final Slot MODULE = Slot.of(Slot.type("java.lang.NamedPackage"), "module");
    private static final String USED_CLOSED = "the tool used it after closing it";

    private final Scopes scopes;
    private final LoadedClasses loaded;
    private final LoaderEvents loaders;
    private volatile int warnedIn = -1;
    private volatile boolean sawPackages;

    EarlierClasses(Scopes scopes, LoadedClasses loaded, LoaderEvents loaders) {
        this.scopes = scopes;
        this.loaded = loaded;
        this.loaders = loaders;
    }

    /** The JVM is about to look for a name among the classes that it has for a loader. */
    void beforeLookUp(ClassLoader loader, String name) {
        String element = name.startsWith("[") && name.endsWith(";")
            ? name.substring(name.indexOf('L') + 1, name.length() - 1) : name;
        // The JVM may answer with another loader's class, and not ask that loader.
        for (Scope scope : scopes.ofTool()) {
            Initialiser own = scope.find(element);
            if (!LoaderFiles.isClosed(scope.loader)) {
                if (own != null) {
                    own.loadedIn = scopes.call();
                }
            } else if (scope.loader == loader && (own == null ? !JdkClasses.include(element) : !own.hasBegun())) {
                // Without a class of that name too, since the JVM remembers what code could not be linked to.
                loaders.retire(loader, USED_CLOSED);
                if (own != null && !own.isLoadedFor(scopes.call())) {
                    hide(loader, element);
                }
            }
        }
    }

    private void hide(ClassLoader loader, String name) {
        List<Class<?>> lasting = loaded.lasting();
        Presence presence = new Presence(scopes, lasting);
        if (presence.isPossible(name) || !ClassNames.isKnownLayout()) {
            warnOfClosed(presence, name);
            return;
        }
        for (Class<?> type : lasting) {
            if (type.getClassLoader() == loader && type.getName().equals(name)) {
                ClassNames.free(type);
            }
        }
    }

    @Override
    public void beforeFirstUse(Class<?> type) {
        if (LoaderFiles.isClosed(type.getClassLoader())) {
            loaders.retire(type.getClassLoader(), USED_CLOSED);
            Initialiser own = scopes.find(type);
            if (own != null && !own.isLoadedFor(scopes.call()) && warnedIn != scopes.call()) {
                warnOfClosed(new Presence(scopes, loaded.lasting()), type.getName());
            }
        }
    }

    private void warnOfClosed(Presence presence, String name) {
        if (!presence.isCertain(name)) {
            warn("the program has closed the loader of the class " + name + ", which an earlier call had loaded");
        }
    }

    private void warn(String warning) {
        if (warnedIn != scopes.call()) {
            warnedIn = scopes.call();
            Libc.warn(warning, "run the command again; it will load the classes anew");
        }
    }

    /** Returns those of some packages that a new JVM would have. They are the JDK's answer for one name, or a listing. */
    Package[] ofThisCall(Package[] answer, boolean listing) {
        List<Package> kept = new ArrayList<>();
        Presence presence = null;
        for (Package each : answer) {
            ClassLoader loader = each == null ? null : MODULE.<Module>get(each).getClassLoader();
            Scope scope = each == null ? null : scopes.of(loader);
            if (each != null && Stacks.isOfHost(each.getName() + ".")) {
                sawPackages = true;
            } else if (scope == null) {
                kept.add(each);
            } else if (loader == null || JdkClasses.include(each.getName() + ".")) {
                // Nothing tells which of the JDK's classes a new JVM would have loaded.
                sawPackages |= listing;
                kept.add(each);
            } else {
                List<String> classes = classesUnlessAnyBegun(scope, each.getName());
                if (!classes.isEmpty()) {
                    loaders.retire(loader, "the tool asked for a package of which it had used no class");
                    sawPackages |= scopes.ofReused(loader) == null;
                    presence = presence != null ? presence : new Presence(scopes, loaded.lasting());
                }
                if (classes.isEmpty() || mayHaveAny(presence, classes, each)) {
                    kept.add(each);
                }
            }
        }
        return kept.size() == answer.length ? answer : kept.toArray(new Package[0]);
    }

    private static List<String> classesUnlessAnyBegun(Scope scope, String packageName) {
        List<String> names = new ArrayList<>();
        for (Map.Entry<String, Initialiser> entry : scope.entries()) {
            String name = entry.getKey();
            if (name.startsWith(packageName) && Math.max(0, name.lastIndexOf('.')) == packageName.length()) {
                if (entry.getValue().hasBegun()) {
                    return List.of();
                }
                names.add(name);
            }
        }
        return names;
    }

    private boolean mayHaveAny(Presence presence, List<String> classes, Package asked) {
        boolean possible = false;
        for (String name : classes) {
            if (presence.isCertain(name)) {
                return true;
            }
            possible |= presence.isPossible(name);
        }
        if (possible) {
            warn("the program has been shown the package " + asked.getName() + ", which an earlier call had loaded");
        }
        return possible;
    }

    /** Tells whether a call has asked for packages that only a JVM without the host could answer for. */
    boolean sawPackages() {
        return sawPackages;
    }
}
