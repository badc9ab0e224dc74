package nailgun.host.reuse;

import java.util.HashMap;
import java.util.Map;

/** Making a loader's classes last has a cost, so the host tries less and less often for a role in which that fails. */
final class Setbacks {
    private static final int MAX_ROLES = 1024;
    private static final int MAX_COUNT = 6;

    private final Map<String, Integer> counts = new HashMap<>();
    private final Map<String, Integer> nextTry = new HashMap<>();

    synchronized boolean allows(String role, int call) {
        return nextTry.getOrDefault(role, 0) <= call;
    }

    /** The first setback in a row costs nothing, as it may come from an upgrade. */
    synchronized void note(String role, int call) {
        if (counts.size() >= MAX_ROLES) {
            counts.clear();
            nextTry.clear();
        }
        int count = counts.getOrDefault(role, 0);
        counts.put(role, Math.min(count + 1, MAX_COUNT));
        nextTry.put(role, count == 0 ? call : call + (1 << 2 * count));
    }

    synchronized void forgive(String role) {
        counts.remove(role);
        nextTry.remove(role);
    }
}
