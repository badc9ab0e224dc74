package nailgun.host.classes;

import java.util.Set;
import jdk.internal.loader.NativeLibraries;
import nailgun.host.sys.Slot;

/** The JDK's list of the native libraries that are loaded. */
public final class LoadedLibraries {
    private static final String JDK_DIRECTORY = System.getProperty("sun.boot.library.path") + "/";
    private static final Set<String> FILES = Slot.ofStatic(NativeLibraries.class, "loadedLibraryNames").get(null);

    private LoadedLibraries() {
    }

    public static boolean isOfJdk(String file) {
        return file.startsWith(JDK_DIRECTORY);
    }

    /** Returns the file of one library that the tool has loaded, or null. */
    public static String anyOfTool() {
        for (String file : FILES.toArray(new String[0])) {
            if (!isOfJdk(file) && !file.endsWith("/bridge.so")) {
                return file;
            }
        }
        return null;
    }

    /** Lets the JDK load a library again. */
    public static void forget(String file) {
        FILES.remove(file);
    }
}
