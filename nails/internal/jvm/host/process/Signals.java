package nailgun.host.process;

import java.util.HashMap;
import java.util.Map;
import jdk.internal.misc.Signal;
import nailgun.host.sys.Native;
import nailgun.host.sys.Slot;

/** The handlers of signals, in the JDK and in the kernel, as the worker started with them. */
public final class Signals {
    private static final int LAST_STANDARD = 31;
    private static final int ACTION_SIZE = 152;
    private static final long SIGACTION = Native.symbol("sigaction");

    private final Map<Object, Object> handlers = Slot.ofStatic(Signal.class, "handlers").get(null);
    private final Map<Object, Object> signals = Slot.ofStatic(Signal.class, "signals").get(null);
    private final Map<Object, Object> usualHandlers = new HashMap<>(handlers);
    private final Map<Object, Object> usualSignals = new HashMap<>(signals);
    private final long actions = Native.allocate((LAST_STANDARD + 1) * ACTION_SIZE);

    public Signals() {
        for (int number = 1; number <= LAST_STANDARD; number++) {
            Native.call(SIGACTION, number, 0, actions + number * ACTION_SIZE);
        }
    }

    /** Tells whether Java code has set a handler. */
    public boolean changed() {
        return !usualHandlers.equals(handlers) || !usualSignals.equals(signals);
    }

    public void restore() {
        handlers.clear();
        handlers.putAll(usualHandlers);
        signals.clear();
        signals.putAll(usualSignals);
        for (int number = 1; number <= LAST_STANDARD; number++) {
            Native.call(SIGACTION, number, actions + number * ACTION_SIZE, 0);
        }
    }
}
