package nailgun.host.guards;

import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import nailgun.host.classes.Mentions;

/**
 * Which of the tool's lasting classes a new JVM would have loaded by this moment of the call. The JVM also loads classes
 * unseen, to verify or reflect on one that names them, so for some that cannot be told.
 */
final class Presence {
    private final Set<String> certain = new HashSet<>();
    private final Set<String> possible = new HashSet<>();

    Presence(Scopes scopes, List<Class<?>> lasting) {
        Map<Integer, List<Class<?>>> unreached = new HashMap<>();
        Deque<Class<?>> reached = new ArrayDeque<>();
        for (Class<?> type : lasting) {
            Initialiser own = scopes.find(type);
            if (own != null && own.isLoadedFor(scopes.call())) {
                addCertain(type);
                reached.add(type);
            } else {
                int code = Mentions.codeOf(type.getName());
                unreached.putIfAbsent(code, new ArrayList<>());
                unreached.get(code).add(type);
            }
        }
        for (Class<?> type = reached.poll(); type != null; type = reached.poll()) {
            possible.add(type.getName());
            Initialiser own = scopes.find(type);
            for (int code : own == null || own.mentions == null ? new int[0] : own.mentions.codes()) {
                List<Class<?>> named = unreached.remove(code);
                reached.addAll(named == null ? List.of() : named);
            }
        }
    }

    private void addCertain(Class<?> type) {
        if (type != null && certain.add(type.getName())) {
            addCertain(type.getSuperclass());
            for (Class<?> implemented : type.getInterfaces()) {
                addCertain(implemented);
            }
        }
    }

    boolean isCertain(String className) {
        return certain.contains(className);
    }

    boolean isPossible(String className) {
        return possible.contains(className);
    }
}
