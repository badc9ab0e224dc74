package nailgun.host;

import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.Deque;
import jdk.internal.vm.annotation.DontInline;
import jdk.internal.vm.annotation.ForceInline;
import jdk.internal.vm.annotation.Hidden;

/** Numbers the sites of all rewritten classes, and knows which of them the current call has passed. */
public final class Sites {
    /** The number of a site that needs nothing. */
    static final int NONE = 0;
    private static final int LIMIT = 1 << 19;
    /** How many sites may be added before those of unloaded classes are looked for. */
    private static final int SWEEP_AFTER = 1 << 13;

    /** Not zero for each site whose classes are initialised. Its fixed size spares compiled code a range check. */
    public static final byte[] PASSED = new byte[LIMIT];
    /** Whether the processor may read a static field before the flag that says that it is set. */
    public static final boolean LOADS_REORDER = !System.getProperty("os.arch").equals("amd64");

    private static final Deque<Integer> FREE = new ArrayDeque<>();
    private static volatile Site[] table = new Site[1 << 10];
    private static int count = NONE + 1;
    private static int added;

    static {
        PASSED[NONE] = 1;
    }

    private Sites() {
    }

    /** Returns the number of a new site, or NONE if all are taken. */
    static synchronized int add(Site site) {
        if (FREE.isEmpty() && count == LIMIT) {
            return NONE;
        }
        int number = FREE.isEmpty() ? count++ : FREE.pop();
        Site[] sites = number < table.length ? table : Arrays.copyOf(table, 2 * table.length);
        sites[number] = site;
        table = sites;
        added++;
        return number;
    }

    @Hidden
    @DontInline
    public static void pass(int number) {
        Initialiser[] targets = table[number].targets();
        if (targets != null && Initialiser.runAll(targets)) {
            PASSED[number] = 1;
        }
    }

    @ForceInline
    public static void orderLoads() {
        Native.MEMORY.loadFence();
    }

    @Hidden
    public static boolean enter(int number) {
        return number == NONE || table[number].targets()[0].enter();
    }

    /** Makes every guard check again. No thread of the tool may be running. */
    static synchronized void reset() {
        Arrays.fill(PASSED, NONE + 1, count, (byte) 0);
        if (added > SWEEP_AFTER) {
            added = 0;
            for (int number = NONE + 1; number < count; number++) {
                if (table[number] != null && table[number].isUnloaded()) {
                    table[number] = null;
                    FREE.push(number);
                }
            }
        }
    }

    /** Lets go of every class, so that those of a replaced class loader can be unloaded. */
    static synchronized void forgetTargets() {
        for (int number = NONE + 1; number < count; number++) {
            if (table[number] != null) {
                table[number].forgetTargets();
            }
        }
    }
}
