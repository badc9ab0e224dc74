package nailgun.host.reuse;

import java.lang.reflect.Modifier;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import nailgun.host.sys.DeclaredField;

/** What the fields and collections of a loader had when it was first used, to tell whether the call changes them later. */
final class Witnesses {
    private final List<FieldValue> fields = new ArrayList<>();
    private final List<Elements> containers = new ArrayList<>();

    private static final class FieldValue {
        private final DeclaredField field;
        private final Object holder;
        private final Object value;

        FieldValue(DeclaredField field, Object holder, Object value) {
            this.field = field;
            this.holder = holder;
            this.value = value;
        }

        boolean hasChanged() {
            return field.isReference() ? field.value(holder) != value : !field.value(holder).equals(value);
        }
    }

    private static final class Elements {
        private final Object container;
        private final Object[] then;
        private final boolean mayShrink;

        Elements(Object container, boolean mayShrink) {
            this.container = container;
            this.mayShrink = mayShrink;
            then = now();
        }

        private Object[] now() {
            return container instanceof Object[] array ? array.clone() : ((Collection<?>) container).toArray();
        }

        boolean hasChanged() {
            Object[] now = now();
            int matched = 0;
            for (Object element : then) {
                matched += matched < now.length && now[matched] == element ? 1 : 0;
            }
            return matched < now.length || !mayShrink && matched < then.length;
        }
    }

    void addField(DeclaredField field, Object holder, Object value) {
        if (!Modifier.isFinal(field.modifiers)) {
            fields.add(new FieldValue(field, holder, value));
        }
    }

    /** Takes an array or a collection, and returns its elements. */
    Object[] addElements(Object container) {
        return add(new Elements(container, false));
    }

    /** Takes a collection that may lose elements, and returns them. */
    Object[] addShrinking(Collection<?> container) {
        return add(new Elements(container, true));
    }

    private Object[] add(Elements elements) {
        containers.add(elements);
        return elements.then;
    }

    boolean anyChanged() {
        try {
            for (FieldValue each : fields) {
                if (each.hasChanged()) {
                    return true;
                }
            }
            for (Elements each : containers) {
                if (each.hasChanged()) {
                    return true;
                }
            }
            return false;
        } catch (RuntimeException e) {
            // A thread of the tool is changing a collection just now.
            return true;
        }
    }
}
