package nailgun.host.reuse;

import java.lang.reflect.Modifier;
import java.net.URLClassLoader;
import java.security.SecureClassLoader;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import nailgun.host.classes.JdkClasses;
import nailgun.host.guards.Site;
import nailgun.host.sys.Checksum;
import nailgun.host.sys.DeclaredField;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Slot;

/** Lists all the values that a loader's code can read. Loaders with equal lists and files find equal classes. */
final class LoaderState {
    private static final int MAX_DEPTH = 32;
    private static final Set<Class<?>> VALUES =
            Set.of(String.class, Boolean.class, Character.class, Integer.class, Long.class);
    /** The JDK's loaders that a tool can make or extend, and whose own inputs are known: a parent, a name and URLs. */
    private static final Set<Class<?>> BASES = Set.of(ClassLoader.class, SecureClassLoader.class, URLClassLoader.class);
    private static final Slot NAME = Slot.of(ClassLoader.class, "name");

    final List<Object> values;
    final Witnesses witnesses = new Witnesses();

    private final ClassLoader loader;
    private final LoaderCode code;
    private final Others others;
    /** The place in the list at which each object was first described. */
    private final Map<Object, Integer> seen;
    private final Map<Class<?>, List<DeclaredField>> fieldsRead = new HashMap<>();

    /** Knows the other loaders to which a loader can turn. */
    interface Others {
        /** Returns an object that stands for the classes of a lasting loader, and for no others. */
        Object identify(ClassLoader other) throws Unforeseeable;
    }

    private LoaderState(ClassLoader loader, LoaderCode code, Others others, int expectedSize) {
        values = new ArrayList<>(expectedSize);
        // Most of the values are no objects with fields.
        seen = new IdentityHashMap<>(expectedSize / 4);
        this.loader = loader;
        this.code = code;
        this.others = others;
    }

    /** Objects that are found bring more code within reach, which may read more fields, so this repeats until that ends. */
    static LoaderState describe(ClassLoader loader, LoaderCode code, Others others, int expectedSize)
        throws Unforeseeable {
        code.addInstanceOf(loader.getClass());
        while (true) {
            int size = code.size();
            LoaderState state = new LoaderState(loader, code, others, expectedSize);
            try {
                state.addLoader();
            } catch (RuntimeException e) {
                throw new Unforeseeable("another thread is changing it");
            }
            if (code.size() == size) {
                code.checkInitialised();
                return state;
            }
        }
    }

    private void addLoader() throws Unforeseeable {
        seen.put(loader, 0);
        values.add(NAME.get(loader));
        add(loader.getParent(), 0);
        addFields(loader, 0);
        for (DeclaredField field : new ArrayList<>(code.staticFields)) {
            addField(field, null, 0);
        }
    }

    private void add(Object value, int depth) throws Unforeseeable {
        if (value == null || VALUES.contains(value.getClass())) {
            values.add(value);
            return;
        } else if (value instanceof byte[] bytes) {
            values.add(byte[].class);
            values.add(Checksum.of(bytes));
            return;
        } else if (value instanceof Class<?> type) {
            values.add(type);
            add(type.getClassLoader(), depth);
            return;
        }
        Integer earlier = seen.putIfAbsent(value, values.size());
        if (earlier != null) {
            values.add(LoaderState.class);
            values.add(earlier);
        } else if (value instanceof ClassLoader other) {
            values.add(others.identify(other));
        } else if (depth == MAX_DEPTH) {
            throw new Unforeseeable("its fields are nested too deeply");
        } else {
            values.add(value.getClass());
            addContent(value, depth + 1);
        }
    }

    private void addContent(Object value, int depth) throws Unforeseeable {
        boolean ofJdk = value.getClass().getName().startsWith("java.util.");
        if (value instanceof Object[] elements) {
            addAll(witnesses.addElements(elements), depth);
        } else if (ofJdk && value instanceof Collection<?> collection) {
            addAll(witnesses.addElements(collection), depth);
        } else if (ofJdk && value instanceof Map<?, ?> map) {
            addAll(code.dropsFiles() ? witnesses.addShrinking(map.keySet()) : witnesses.addElements(map.keySet()), depth);
            addAll(code.dropsFiles() ? map.values().toArray() : witnesses.addElements(map.values()), depth);
        } else if (value.getClass().isArray()) {
            throw new Unforeseeable("it reads an array of numbers");
        } else {
            if (value instanceof Enum<?> constant) {
                values.add(constant.name());
            }
            code.addInstanceOf(value.getClass());
            addFields(value, depth);
        }
    }

    private void addAll(Object[] elements, int depth) throws Unforeseeable {
        values.add(elements.length);
        for (Object element : elements) {
            add(element, depth);
        }
    }

    private void addFields(Object holder, int depth) throws Unforeseeable {
        List<DeclaredField> fields = fieldsRead.get(holder.getClass());
        if (fields == null) {
            fields = findFieldsRead(holder.getClass());
            fieldsRead.put(holder.getClass(), fields);
        }
        for (DeclaredField field : fields) {
            addField(field, holder, depth);
        }
    }

    private void addField(DeclaredField field, Object holder, int depth) throws Unforeseeable {
        Object value = field.value(holder);
        witnesses.addField(field, holder, value);
        add(value, depth);
    }

    private List<DeclaredField> findFieldsRead(Class<?> type) throws Unforeseeable {
        List<DeclaredField> found = new ArrayList<>();
        Class<?> owner = type;
        for (; !JdkClasses.include(owner); owner = owner.getSuperclass()) {
            for (DeclaredField field : Jvmti.fields(owner)) {
                if (!Modifier.isStatic(field.modifiers) && code.fields.contains(Site.memberOf(field))) {
                    found.add(field);
                }
            }
        }
        if (owner != Object.class && owner != Record.class && owner != Enum.class && !BASES.contains(owner)) {
            throw new Unforeseeable("it reads a " + owner.getName());
        }
        return found;
    }
}
