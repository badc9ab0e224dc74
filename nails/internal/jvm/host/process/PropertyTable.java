package nailgun.host.process;

import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BiFunction;
import java.util.function.Function;

/** What lies under System.getProperties in one call. It tells of each change, however that was made. */
public abstract class PropertyTable extends ConcurrentHashMap<Object, Object> {
    private static final long serialVersionUID = 1;

    /** The capacity and the order of insertion are those of a new JVM, so iteration has the same order too. */
    protected PropertyTable(Map<Object, Object> start) {
        super(start.size());
        for (Map.Entry<Object, Object> entry : start.entrySet()) {
            super.put(entry.getKey(), entry.getValue());
        }
    }

    /** The value is null for a property that has been removed. */
    protected abstract void assigned(Object key, Object value);

    private <T> T note(Object key, T result) {
        assigned(key, super.get(key));
        return result;
    }

    @Override
    public Object put(Object key, Object value) {
        return note(key, super.put(key, value));
    }

    @Override
    public void putAll(Map<?, ?> all) {
        for (Map.Entry<?, ?> entry : all.entrySet()) {
            put(entry.getKey(), entry.getValue());
        }
    }

    @Override
    public Object putIfAbsent(Object key, Object value) {
        return note(key, super.putIfAbsent(key, value));
    }

    @Override
    public Object remove(Object key) {
        return note(key, super.remove(key));
    }

    @Override
    public boolean remove(Object key, Object value) {
        return note(key, super.remove(key, value));
    }

    @Override
    public Object replace(Object key, Object value) {
        return note(key, super.replace(key, value));
    }

    @Override
    public Object computeIfAbsent(Object key, Function<? super Object, ?> function) {
        return note(key, super.computeIfAbsent(key, function));
    }

    @Override
    public Object compute(Object key, BiFunction<? super Object, ? super Object, ?> function) {
        return note(key, super.compute(key, function));
    }

    @Override
    public Object merge(Object key, Object value, BiFunction<? super Object, ? super Object, ?> function) {
        return note(key, super.merge(key, value, function));
    }
}
