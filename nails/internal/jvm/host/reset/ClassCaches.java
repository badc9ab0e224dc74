package nailgun.host.reset;

import java.lang.ref.Reference;
import java.util.List;
import java.util.Map;
import java.util.ResourceBundle;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.Loaders;
import nailgun.host.sys.Slot;

/** What the JDK remembers of classes: enum constants, annotations, generic types, accessors and bundles. */
final class ClassCaches {
    private static final Slot[] CACHES = {
        Slot.of(Class.class, "enumConstants"), Slot.of(Class.class, "enumConstantDirectory"),
        Slot.of(Class.class, "annotationData"), Slot.of(Class.class, "annotationType"),
        Slot.of(Class.class, "reflectionData"), Slot.of(Class.class, "cachedConstructor"),
        Slot.of(Class.class, "genericInfo"),
    };
    private static final Slot BUNDLES = Slot.ofStatic(ResourceBundle.class, "cacheList");
    private static final Slot BUNDLE_MODULE = Slot.of(Slot.type("java.util.ResourceBundle$CacheKey"), "moduleRef");
    private static final Slot ASSERTIONS = Slot.of(ClassLoader.class, "classAssertionStatus");

    private ClassCaches() {
    }

    static void clear(List<Class<?>> classes, ClassLoader application) {
        for (Class<?> type : classes) {
            for (Slot cache : CACHES) {
                if (cache.get(type) != null) {
                    cache.set(type, null);
                }
            }
        }
        // Without its map of assertion settings, a loader goes by the command line again.
        ASSERTIONS.set(application, null);
        ASSERTIONS.set(Loaders.PLATFORM, null);
        Map<?, ?> bundles = BUNDLES.get(null);
        for (Object key : bundles == null ? new Object[0] : bundles.keySet().toArray()) {
            if (!JdkClasses.include(BUNDLE_MODULE.<Reference<Module>>get(key).get())) {
                bundles.remove(key);
            }
        }
    }
}
