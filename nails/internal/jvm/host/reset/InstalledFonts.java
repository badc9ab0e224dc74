package nailgun.host.reset;

import java.io.File;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import nailgun.host.classes.Stale;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Native;
import nailgun.host.sys.Stamp;

/** The files and variables from which fontconfig has told the JDK of fonts. The JDK asks only once. */
final class InstalledFonts {
    /** The prefixes of the variables that fontconfig and the JDK's font manager read, besides those in a worker's key. */
    private static final List<String> VARIABLES =
        List.of("FONTCONFIG_", "FC_", "XDG_CONFIG_HOME=", "XDG_DATA_HOME=", "XDG_DATA_DIRS=", "JAVA_FONTS=", "JAVA2D_");
    private static final List<String> LISTS =
        List.of("FcConfigGetFontDirs", "FcConfigGetConfigDirs", "FcConfigGetConfigFiles");
    private static final int RTLD_LAZY = 1;

    private final Set<String> variables;
    private final Map<String, Stamp> stamps = new HashMap<>();
    private final long library;
    /** Set if the stamps may not be those of the files that the JDK has read. */
    private boolean unsure;

    /** Takes the environment of the call that first used fonts, which the process must still have, and when it began. */
    InstalledFonts(byte[][] environment, long callBegan) {
        variables = variablesIn(environment);
        library = Native.call(Native.symbol("dlopen"), Native.string("libfontconfig.so.1"), RTLD_LAZY, 0);
        long configuration = library == 0 ? 0 : call("FcInitLoadConfigAndFonts", 0);
        if (configuration == 0) {
            unsure = true;
            return;
        }
        for (String file : filesOf(configuration)) {
            stamp(file, callBegan);
            String[] entries = new File(file).list();
            for (String entry : entries == null ? new String[0] : entries) {
                stamp(file + '/' + entry, callBegan);
            }
        }
        call("FcConfigDestroy", configuration);
    }

    private List<String> filesOf(long configuration) {
        // Fontconfig lists the directories of fonts that it has looked for in vain, but not the user's settings.
        String home = System.getenv().getOrDefault("HOME", "");
        List<String> files = new ArrayList<>(List.of(home + "/.fonts.conf", home + "/.fonts.conf.d",
            System.getenv().getOrDefault("XDG_CONFIG_HOME", home + "/.config") + "/fontconfig"));
        for (String getter : LISTS) {
            long list = call(getter, configuration);
            for (long file = call("FcStrListNext", list); file != 0; file = call("FcStrListNext", list)) {
                files.add(new String(Native.bytes(file), Libc.NAMES));
            }
            call("FcStrListDone", list);
        }
        return files;
    }

    private long call(String function, long argument) {
        long name = Native.string(function);
        long address = Native.call(Native.symbol("dlsym"), library, name, 0);
        Native.MEMORY.freeMemory(name);
        return Native.call(address, argument, 0, 0);
    }

    private void stamp(String file, long callBegan) {
        Stamp stamp = Stamp.of(file);
        unsure |= stamp.changed >= callBegan;
        stamps.put(file, stamp);
    }

    private static Set<String> variablesIn(byte[][] environment) {
        Set<String> found = new HashSet<>();
        for (byte[] entry : environment) {
            String text = new String(entry, Libc.NAMES);
            for (String prefix : VARIABLES) {
                if (text.startsWith(prefix)) {
                    found.add(text);
                }
            }
        }
        return found;
    }

    /** Returns why a call with this environment could find other fonts in a new JVM, or null. */
    Stale whyStale(byte[][] environment) {
        if (unsure || !variables.equals(variablesIn(environment))) {
            return Stale.because("the installed fonts may have changed");
        }
        for (Map.Entry<String, Stamp> entry : stamps.entrySet()) {
            Stamp now = Stamp.of(entry.getKey());
            if (!now.matches(entry.getValue()) || now.changed != entry.getValue().changed) {
                return Stale.ofFile(entry.getKey());
            }
        }
        return null;
    }
}
