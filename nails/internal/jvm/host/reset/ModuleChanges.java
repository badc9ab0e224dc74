package nailgun.host.reset;

import java.lang.ref.Reference;
import java.util.Map;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.Loaders;
import nailgun.host.reuse.ReusedLoaders;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Native;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Stacks;
import nailgun.host.sys.Upcall;

/**
 * What a call adds to the modules that outlive it. The JVM cannot take back that a module reads another, or exports or
 * opens a package. Every way to add one of these ends in a native method of Module, so this class stands in front of those.
 */
final class ModuleChanges {
    private static final String MODULE = "Ljava/lang/Module;";
    private static final String PACKAGE = "Ljava/lang/String;";
    private static final Slot SERVICES_USED = Slot.ofStatic(Slot.type("java.lang.Module$ReflectionData"), "uses");
    private static final Slot PAIRS = Slot.of(Slot.type("java.lang.WeakPairMap"), "map");

    private final Loaders loaders;
    private final ReusedLoaders reused;
    private volatile Module changed;

    ModuleChanges(Loaders loaders, ReusedLoaders reused) {
        this.loaders = loaders;
        this.reused = reused;
    }

    /** A jar's manifest can open packages for all calls, so the tool must have been found. */
    void install() {
        intercept("addReads0", MODULE + MODULE, "connect");
        intercept("addExports0", MODULE + PACKAGE + MODULE, "export");
        intercept("addExportsToAll0", MODULE + PACKAGE, "exportWidely");
        intercept("addExportsToAllUnnamed0", MODULE + PACKAGE, "exportWidely");
    }

    private void intercept(String name, String parameters, String own) {
        Jni.bind(Module.class, name, "(" + parameters + ")V", Upcall.before(Native.symbol("Java_java_lang_Module_" + name),
            this, own, "(Ljava/lang/Class;" + parameters + ")J"));
    }

    private long export(Class<?> self, Module from, String name, Module to) {
        return connect(self, from, to);
    }

    private long exportWidely(Class<?> self, Module from, String name) {
        return connect(self, from, null);
    }

    /** The second module is null if it stands for many. */
    private long connect(Class<?> self, Module from, Module to) {
        // The JDK gives its proxies modules that have a name but no layer, and adds only what their own code needs.
        if (from == null || from.getLayer() != ModuleLayer.boot() || to != null && to.isNamed() && to.getLayer() == null) {
            return 0;
        }
        if (JdkClasses.include(from) && JdkClasses.include(to)) {
            // Parts of the JDK, such as the flight recorder, connect to each other. That gives the tool no access.
            return 0;
        } else if (Stacks.has(Stacks.current(), "transformedByAgent")) {
            // The JVM does this for a module in which the host has rewritten a class.
            return 0;
        }
        ClassLoader loader = to == null ? null : to.getClassLoader();
        if (loaders.isLasting(loader) && !loaders.isReused(loader)) {
            changed = from;
        } else {
            reused.retire(loader, "the tool gave it access to a module, or a module to it");
        }
        return 0;
    }

    /** Returns why the worker is spoiled, or null. */
    String objection() {
        return changed == null ? null : "the tool changed what the module " + changed.getName() + " reads, exports or opens";
    }

    /** Undoes Module.addUses, of which the JVM knows nothing, for the tool's modules. */
    static void forgetUses() {
        Object uses = JdkClasses.usesModulePath() ? SERVICES_USED.get(null) : null;
        if (uses == null) {
            return;
        }
        Map<Reference<Module>, ?> pairs = PAIRS.get(uses);
        for (Reference<Module> pair : pairs.keySet()) {
            if (!JdkClasses.include(pair.get())) {
                pairs.remove(pair);
            }
        }
    }
}
