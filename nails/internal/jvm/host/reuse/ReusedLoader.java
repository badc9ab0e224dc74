package nailgun.host.reuse;

import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import nailgun.host.classes.LoaderFiles;

/** One loader that the tool has made, from the call that made it until it is dropped. */
final class ReusedLoader {
    final ClassLoader loader;
    /** Which of the tool's loaders this is, as far as its constructor's arguments tell. */
    final String role;
    final LoaderObject object;
    /** The other reused loaders to which it can turn. */
    final Set<ReusedLoader> needed = ConcurrentHashMap.newKeySet();
    volatile Stage stage = Stage.CONSTRUCTED;
    /** The number of the last call that made it, and whether that call got classes of an earlier one. */
    int lastCall;
    boolean resumed;
    /** Why it must not serve another call, or null. */
    volatile String unfit;

    // These are set when it is first found fit to last.
    LoaderCode code;
    List<Object> state;
    LoaderFiles files;
    /** It is null between calls. */
    Witnesses witnesses;

    /** How far the current call has got with a loader. */
    enum Stage {
        /** No call is using it. */
        PUT_AWAY,
        /** The current call has made it, and not yet asked it for a class. */
        CONSTRUCTED,
        CHECKING,
        LASTING,
        /** Its classes end with the call. */
        PASSING
    }

    ReusedLoader(ClassLoader loader, String role) {
        this.loader = loader;
        this.role = role;
        object = new LoaderObject(loader);
    }

    boolean isUndecided() {
        Stage now = stage;
        return now == Stage.CONSTRUCTED || now == Stage.CHECKING;
    }

    boolean hasClasses() {
        return state != null;
    }

    /** Tells whether it is known, before its constructor runs, that its classes will not do. */
    boolean isStale() {
        for (ReusedLoader other : needed) {
            if (other.unfit != null || other.stage == Stage.PUT_AWAY && other.isStale()) {
                return true;
            }
        }
        return unfit != null || files.anyArchiveChanged();
    }
}
