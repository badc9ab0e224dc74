package nailgun.host.reset;

import java.lang.ref.Reference;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.logging.Level;
import jdk.internal.loader.ClassLoaderValue;
import nailgun.host.sys.Slot;

/** The tables that each new logging level joins. This is a class of its own because java.logging may be absent. */
final class Levels {
    private static final Class<?> KNOWN = Slot.type("java.util.logging.Level$KnownLevel");
    private static final Slot[] TABLES = {Slot.ofStatic(KNOWN, "nameToLevels"), Slot.ofStatic(KNOWN, "intToLevels")};
    private static final Slot OF_LOADERS = Slot.ofStatic(KNOWN, "CUSTOM_LEVEL_CLV");

    private Levels() {
    }

    static void forgetCustom(ClassLoader application, List<ClassLoader> reused) {
        if (OF_LOADERS.get(null) == null) {
            return;
        }
        OF_LOADERS.<ClassLoaderValue<?>>get(null).removeAll(application);
        for (ClassLoader loader : reused) {
            OF_LOADERS.<ClassLoaderValue<?>>get(null).removeAll(loader);
        }
        List<Level> standard = List.of(Level.OFF, Level.SEVERE, Level.WARNING, Level.INFO, Level.CONFIG,
            Level.FINE, Level.FINER, Level.FINEST, Level.ALL);
        for (Slot slot : TABLES) {
            Map<?, List<Reference<Level>>> table = slot.get(null);
            for (List<Reference<Level>> alike : new ArrayList<>(table.values())) {
                // A standard level is the first of its name and of its value.
                Level first = alike.isEmpty() ? null : alike.get(0).get();
                if (first != null && first.getClass() == Level.class && isAmong(first, standard)) {
                    alike.subList(1, alike.size()).clear();
                } else {
                    alike.clear();
                    table.values().remove(alike);
                }
            }
        }
    }

    /** Levels of one value are equal, whatever their names. */
    private static boolean isAmong(Level level, List<Level> levels) {
        return levels.contains(level) && levels.get(levels.indexOf(level)) == level;
    }
}
