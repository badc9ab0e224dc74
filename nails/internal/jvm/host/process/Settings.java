package nailgun.host.process;

import java.io.PrintStream;
import java.nio.charset.Charset;
import java.util.Locale;
import java.util.TimeZone;
import nailgun.host.sys.Slot;

/** The defaults of the JVM that a tool may change, as they were at one moment. */
public final class Settings {
    private static final Slot ZONE = Slot.ofStatic(TimeZone.class, "defaultTimeZone");
    /** The JDK fills these from system properties when it first needs them, and asking Locale would make it do so now. */
    private static final Slot DISPLAY = Slot.ofStatic(Locale.class, "defaultDisplayLocale");
    private static final Slot FORMAT = Slot.ofStatic(Locale.class, "defaultFormatLocale");
    /** Java has no way to set these two, so programs do it by reflection. */
    private static final Slot CHARSET = Slot.ofStatic(Charset.class, "defaultCharset");
    private static final Slot LINE_SEPARATOR = Slot.ofStatic(System.class, "lineSeparator");

    private final Charset charset = Charset.defaultCharset();
    private final String lineSeparator = System.lineSeparator();
    private final Locale locale = Locale.getDefault();
    private final Locale display = DISPLAY.get(null);
    private final Locale format = FORMAT.get(null);
    private final Object zone = ZONE.get(null);
    private final Thread.UncaughtExceptionHandler handler = Thread.getDefaultUncaughtExceptionHandler();
    private final ThreadNumbers threadNumbers = new ThreadNumbers();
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
        DISPLAY.set(null, display);
        FORMAT.set(null, format);
        CHARSET.set(null, charset);
        LINE_SEPARATOR.set(null, lineSeparator);
        ZONE.set(null, zone);
        Thread.setDefaultUncaughtExceptionHandler(handler);
        threadNumbers.restore();
    }
}
