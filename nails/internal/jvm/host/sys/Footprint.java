package nailgun.host.sys;

import java.io.BufferedReader;
import java.io.FileReader;
import java.io.IOException;

/** Measures the memory that the JVM has for itself: for classes, compiled code and all else that is not on the heap. */
public final class Footprint {
    private static final String ANONYMOUS = "Anonymous:";

    private Footprint() {
    }

    /** Returns a number of bytes, or 0 if the system does not tell. */
    public static long outsideHeap() {
        long heap = HotSpot.address("Universe", "_collectedHeap");
        long reserved = HotSpot.offset("CollectedHeap", "_reserved");
        if (heap == 0 || reserved < 0) {
            return 0;
        }
        // The heap's range is an address and a number of words.
        long range = Native.MEMORY.getLong(heap) + reserved;
        long start = Native.MEMORY.getLong(range);
        long end = start + Long.BYTES * Native.MEMORY.getLong(range + Long.BYTES);
        long total = 0;
        try (BufferedReader mappings = new BufferedReader(new FileReader("/proc/self/smaps"))) {
            long address = 0;
            for (String line = mappings.readLine(); line != null; line = mappings.readLine()) {
                if (!Character.isUpperCase(line.charAt(0))) {
                    address = Long.parseUnsignedLong(line.substring(0, line.indexOf('-')), 16);
                } else if (line.startsWith(ANONYMOUS) && (address < start || address >= end)) {
                    total += Long.parseLong(line.substring(ANONYMOUS.length(), line.lastIndexOf(' ')).strip()) << 10;
                }
            }
        } catch (IOException | NumberFormatException | IndexOutOfBoundsException e) {
            return 0;
        }
        return total;
    }
}
