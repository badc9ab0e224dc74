package nailgun.host.guards;

import java.lang.reflect.Proxy;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.classes.Mentions;
import nailgun.host.sys.ClassNames;
import nailgun.host.sys.Jvmti;

/**
 * Makes the application loader forget some classes, so that it loads them anew. With a class go all that
 * mention it, since the JVM has linked those to it. All others, as a rule those of the jars, keep their compiled code.
 */
final class Evictions {
    /** An evicted class keeps its memory until the loader is replaced. So at most this many go, or half as many as stay. */
    private static final int LEAST_LIMIT = 400;

    private final Scopes scopes;
    private final Sites sites;
    private final LoadedClasses loaded;
    private final OtherLoaders others;
    private int count;

    Evictions(Scopes scopes, Sites sites, LoadedClasses loaded, OtherLoaders others) {
        this.scopes = scopes;
        this.sites = sites;
        this.loaded = loaded;
        this.others = others;
    }

    /**
     * Returns the names of all the classes that went, or null if nothing was done. None goes that the current call has
     * begun to initialise, or has looked up by one of the given names.
     */
    Set<String> evict(Collection<String> changed, Set<String> lookedUp) {
        if (changed.isEmpty()) {
            return Set.of();
        }
        Scope scope = scopes.application();
        Set<String> names = ClassNames.isKnownLayout() ? withMentioners(changed, scope) : null;
        if (names == null || anyInUse(names, lookedUp, scope)) {
            return null;
        }
        List<Class<?>> lasting = loaded.lasting();
        Set<Class<?>> types = new HashSet<>();
        for (Class<?> type : lasting) {
            if (type.getClassLoader() != scope.loader) {
                continue;
            } else if (scope.find(type.getName()) == null) {
                // The class was not rewritten, so what it mentions is not known.
                return null;
            } else if (names.contains(type.getName())) {
                types.add(type);
            }
        }
        boolean tooMany = count + types.size() > Math.max(LEAST_LIMIT, lasting.size() / 2);
        if (tooMany || anyProxyInUse(types) || isKnownToOthers(names)) {
            return null;
        }
        count += types.size();
        for (Class<?> type : types) {
            ClassNames.free(type);
        }
        loaded.forget(types);
        scope.removeAll(names);
        sites.forgetTargets();
        return names;
    }

    private static boolean anyInUse(Set<String> names, Set<String> lookedUp, Scope scope) {
        for (String name : names) {
            Initialiser initialiser = scope.find(name);
            if (lookedUp.contains(name) || initialiser != null && initialiser.hasBegun()) {
                return true;
            }
        }
        return false;
    }

    /** Returns null if a class is among them that the JDK would remember. */
    private static Set<String> withMentioners(Collection<String> changed, Scope scope) {
        Set<String> names = new HashSet<>(changed);
        for (Collection<String> added = changed; !added.isEmpty(); ) {
            int[] codes = codesOf(added);
            added = new ArrayList<>();
            for (Map.Entry<String, Initialiser> entry : scope.entries()) {
                if (!names.contains(entry.getKey()) && entry.getValue().mentions.includeAny(codes)) {
                    added.add(entry.getKey());
                }
            }
            names.addAll(added);
        }
        for (String name : names) {
            if (name.endsWith("package-info")) {
                return null;
            }
        }
        return names;
    }

    /** The JDK goes on handing out the class of a proxy, unless one of its interfaces goes too. */
    private static boolean anyProxyInUse(Set<Class<?>> types) {
        for (Class<?> type : types) {
            if (type.getSuperclass() == Proxy.class && Collections.disjoint(types, List.of(type.getInterfaces()))) {
                return true;
            }
        }
        return false;
    }

    private static int[] codesOf(Collection<String> names) {
        int[] codes = new int[names.size()];
        int i = 0;
        for (String name : names) {
            codes[i++] = Mentions.codeOf(name);
        }
        Arrays.sort(codes);
        return codes;
    }

    private boolean isKnownToOthers(Set<String> names) {
        int[] codes = codesOf(names);
        if (others.mayKnowAny(codes)) {
            Jvmti.collect();
        }
        return others.mayKnowAny(codes);
    }

    void loaderReplaced() {
        count = 0;
    }
}
