package nailgun.host;

import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BiFunction;
import java.util.function.Function;

/** The system properties where state is kept. What a static initialiser changes stays, since no later call runs it. */
final class KeptProperties extends ConcurrentHashMap<Object, Object> {
    private static final long serialVersionUID = 1;

    private final transient Map<Object, Object> lasting;

    /** Starts with what is in the map, and writes the lasting changes back to it. */
    KeptProperties(Map<Object, Object> lasting) {
        for (Map.Entry<Object, Object> entry : lasting.entrySet()) {
            super.put(entry.getKey(), entry.getValue());
        }
        this.lasting = lasting;
    }

    private <T> T note(Object key, T result) {
        if (Threads.inInitialiser()) {
            Object value = get(key);
            if (value == null) {
                lasting.remove(key);
            } else {
                lasting.put(key, value);
            }
        }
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
