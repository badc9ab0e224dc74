package nailgun.host.reset;

import nailgun.host.process.Heap;
import nailgun.host.sys.Footprint;

/**
 * Keeps a worker from growing with the edits to its classes. Their old versions, the code compiled from them and the
 * gaps that both leave are memory that HotSpot does not give back, so only a new worker is as small as before.
 */
final class Growth {
    /** After how many edits the worker is measured first, and then again each time. */
    private static final int INTERVAL = 20;

    private int edits;
    private long firstSize;
    private String objection;

    /** The classes in the class path's directories have changed since the last call. */
    void noteEdit() {
        edits++;
    }

    /** Call it between calls. */
    void measureIfDue() {
        if (edits < INTERVAL) {
            return;
        }
        edits = 0;
        Heap.giveBack();
        long size = Footprint.outsideHeap();
        if (firstSize == 0) {
            firstSize = size;
        } else if (size > firstSize + firstSize / 4) {
            objection = "it has grown by " + (size - firstSize >> 20) + " MiB as its classes were edited";
        }
    }

    /** Returns why the worker should be replaced, or null. */
    String objection() {
        return objection;
    }
}
