package nailgun.host.keep;

import java.util.Collections;
import java.util.List;
import java.util.logging.ConsoleHandler;
import java.util.logging.LogManager;
import java.util.logging.Logger;
import nailgun.host.sys.Slot;

/** Looks at the handlers of java.util.logging. This is a class of its own because that module may be absent. */
final class Logging {
    private static final Slot CONFIGURATION = Slot.of(Logger.class, "config");
    private static final Slot HANDLERS = Slot.of(Slot.type("java.util.logging.Logger$ConfigurationData"), "handlers");

    private Logging() {
    }

    /** Tells whether there is any handler but one console handler at the root. Asking a logger would create some. */
    static boolean hasOwnHandlers() {
        LogManager manager = LogManager.getLogManager();
        for (String name : Collections.list(manager.getLoggerNames())) {
            Logger logger = manager.getLogger(name);
            List<?> handlers = logger == null ? List.of() : HANDLERS.get(CONFIGURATION.get(logger));
            boolean usual = name.isEmpty() && handlers.size() == 1 && handlers.get(0) instanceof ConsoleHandler;
            if (!handlers.isEmpty() && !usual) {
                return true;
            }
        }
        return false;
    }
}
