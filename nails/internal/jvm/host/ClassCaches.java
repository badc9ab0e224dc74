package nailgun.host;

import java.lang.ref.Reference;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.ResourceBundle;

/** What the JDK remembers of classes: enum constants, annotations, accessors that skip initialisation, and bundles. */
public final class ClassCaches {
    private static final Slot[] CACHES = {
        Slot.of(Class.class, "enumConstants"), Slot.of(Class.class, "enumConstantDirectory"),
        Slot.of(Class.class, "annotationData"), Slot.of(Class.class, "annotationType"),
        Slot.of(Class.class, "reflectionData"), Slot.of(Class.class, "cachedConstructor"),
    };
    private static final Slot VALUES = Slot.of(Class.class, "classValueMap");
    private static final Slot BUNDLES = Slot.ofStatic(ResourceBundle.class, "cacheList");
    private static final Slot BUNDLE_MODULE = Slot.of(Slot.type("java.util.ResourceBundle$CacheKey"), "moduleRef");
    private static final Slot ASSERTIONS = Slot.of(ClassLoader.class, "classAssertionStatus");
    /** The classes that a ClassValue has been asked about. One that the tool left there would keep all that it refers to. */
    private static final List<Class<?>> WITH_VALUES = new ArrayList<>();

    private ClassCaches() {
    }

    public static void noteValues(Class<?> type) {
        synchronized (WITH_VALUES) {
            WITH_VALUES.add(type);
        }
    }

    static void clear(List<Class<?>> classes) {
        for (Class<?> type : classes) {
            for (Slot cache : CACHES) {
                if (cache.get(type) != null) {
                    cache.set(type, null);
                }
            }
        }
        synchronized (WITH_VALUES) {
            for (Class<?> type : WITH_VALUES) {
                VALUES.set(type, null);
            }
            WITH_VALUES.clear();
        }
        // Without this map, the loader goes by the command line again.
        ASSERTIONS.set(Scope.application().loader, null);
        Map<?, ?> bundles = BUNDLES.get(null);
        for (Object key : bundles == null ? new Object[0] : bundles.keySet().toArray()) {
            if (!JdkClasses.include(BUNDLE_MODULE.<Reference<Module>>get(key).get())) {
                bundles.remove(key);
            }
        }
    }
}
