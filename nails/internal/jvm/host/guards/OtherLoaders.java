package nailgun.host.guards;

import java.lang.ref.WeakReference;
import java.util.ArrayList;
import java.util.List;
import nailgun.host.classes.Mentions;

/**
 * The loaders that the tool has made, or the JDK for it, and that are not yet garbage. While one lives, the JVM holds the
 * application loader to the classes that the two have agreed on, and would refuse a new class of such a name.
 */
final class OtherLoaders {
    private static final int SWEEP_AFTER = 256;

    private final List<Other> all = new ArrayList<>();
    private int sweepAt = SWEEP_AFTER;

    private static final class Other extends WeakReference<ClassLoader> {
        /** Null if the loader may have any classes. */
        private final Mentions mentions;

        Other(ClassLoader loader, Mentions mentions) {
            super(loader);
            this.mentions = mentions;
        }
    }

    /** Takes a loader that defines a class. The mentions are given if that is its only class, and are otherwise null. */
    void note(ClassLoader loader, Mentions mentions) {
        Other other = new Other(loader, mentions);
        synchronized (all) {
            for (int i = all.size() - 1; i >= 0 && mentions == null; i--) {
                if (all.get(i).refersTo(loader)) {
                    return;
                }
            }
            all.add(other);
            if (all.size() >= sweepAt) {
                sweep();
            }
        }
    }

    private void sweep() {
        int kept = 0;
        for (int i = 0; i < all.size(); i++) {
            if (!all.get(i).refersTo(null)) {
                all.set(kept++, all.get(i));
            }
        }
        while (all.size() > kept) {
            all.remove(all.size() - 1);
        }
        sweepAt = 2 * kept + SWEEP_AFTER;
    }

    /** Takes the codes of names as Mentions has them, in ascending order. */
    boolean mayKnowAny(int[] codes) {
        synchronized (all) {
            for (Other other : all) {
                if (!other.refersTo(null) && (other.mentions == null || other.mentions.includeAny(codes))) {
                    return true;
                }
            }
        }
        return false;
    }
}
