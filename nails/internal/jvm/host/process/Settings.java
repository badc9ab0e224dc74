package nailgun.host.process;

import java.io.PrintStream;
import java.util.Locale;
import java.util.TimeZone;
import java.util.concurrent.atomic.AtomicInteger;
import nailgun.host.sys.Slot;

/** The defaults of the JVM that a tool may change, as they were at one moment. */
public final class Settings {
    private static final Slot ZONE = Slot.ofStatic(TimeZone.class, "defaultTimeZone");
    /** The counters behind names such as Thread-0 and pool-1-thread-1, which show in stack traces. */
    private static final Slot THREAD_NUMBER = Runtime.version().feature() < 19
        ? Slot.ofStatic(Thread.class, "threadInitNumber")
        : Slot.ofStatic(Slot.type("java.lang.Thread$ThreadNumbering"), "next");
    private static final Slot POOL_NUMBER =
        Slot.ofStatic(Slot.type("java.util.concurrent.Executors$DefaultThreadFactory"), "poolNumber");

    private final Locale locale = Locale.getDefault();
    private final Locale display = Locale.getDefault(Locale.Category.DISPLAY);
    private final Locale format = Locale.getDefault(Locale.Category.FORMAT);
    private final Object zone = ZONE.get(null);
    private final Thread.UncaughtExceptionHandler handler = Thread.getDefaultUncaughtExceptionHandler();
    private final int threadNumber = THREAD_NUMBER.getInt(null);
    private final int poolNumber = POOL_NUMBER.get(null) instanceof Number number ? number.intValue() : 1;
    private PrintStream out = System.out;
    private PrintStream err = System.err;

    /** Puts one stream in the place of another, whether that was System.out or System.err. */
    public void replace(PrintStream old, PrintStream next) {
        if (out == old) {
            out = next;
        }
        if (err == old) {
            err = next;
        }
    }

    public void restore() {
        System.setOut(out);
        System.setErr(err);
        Locale.setDefault(locale);
        Locale.setDefault(Locale.Category.DISPLAY, display);
        Locale.setDefault(Locale.Category.FORMAT, format);
        ZONE.set(null, zone);
        Thread.setDefaultUncaughtExceptionHandler(handler);
        THREAD_NUMBER.setInt(null, threadNumber);
        if (POOL_NUMBER.get(null) instanceof AtomicInteger number) {
            number.set(poolNumber);
        }
    }
}
