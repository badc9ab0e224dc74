package nailgun.host.guards;

import java.lang.ref.Reference;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Deque;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.sys.Linker;
import nailgun.host.sys.Native;

/** Numbers the sites of all rewritten classes, and knows which of them the current call has passed. */
final class Sites {
    /** The number of a site that needs nothing. */
    static final int NONE = 0;
    /** How many numbers there are. It is a power of two. */
    static final int LIMIT = 1 << 19;
    /** How many sites may be added before those of unloaded classes are looked for. */
    private static final int SWEEP_AFTER = 1 << 13;

    private final Initialisers initialisers;
    /** The address of one byte for each site, which is not zero if the site's classes are initialised. Guards read it. */
    private final long passed;
    private final int limit;
    private final Deque<Integer> free = new ArrayDeque<>();
    /** The sites whose owners could not be loaded. The JVM never tries such an instruction again. */
    private final Set<Numbered> failed = new HashSet<>();
    private volatile Numbered[] table = new Numbered[1 << 10];
    private int count = NONE + 1;
    private int addedSinceSweep;

    /** A site in a class of one loader. */
    private static final class Numbered {
        private final Site site;
        /** The loader of the class that has the guard, or null for the boot loader. */
        private final Reference<ClassLoader> loader;
        /** What must have run before the use, once that is known. */
        private volatile Initialiser[] targets;

        Numbered(Site site, Reference<ClassLoader> loader) {
            this.site = site;
            this.loader = loader;
        }
    }

    Sites(Initialisers initialisers, long passed, int limit) {
        this.initialisers = initialisers;
        this.passed = passed;
        this.limit = limit;
        Native.MEMORY.putByte(passed + NONE, (byte) 1);
    }

    /** Returns the number of a new site, or NONE if all numbers are taken. */
    synchronized int add(Site site, Reference<ClassLoader> loader) {
        if (free.isEmpty() && count == limit) {
            return NONE;
        }
        int number = free.isEmpty() ? count++ : free.pop();
        Numbered[] sites = number < table.length ? table : Arrays.copyOf(table, 2 * table.length);
        sites[number] = new Numbered(site, loader);
        table = sites;
        addedSinceSweep++;
        return number;
    }

    /** Gives equal sites in the classes of one lasting loader one number, so that a call passes each only once. */
    synchronized int addLasting(Site site, Scope scope) {
        String key = site.owner + site.member + site.kind;
        Integer number = scope.siteNumbers.get(key);
        if (number == null) {
            number = add(site, scope.reference);
            scope.siteNumbers.put(key, number);
        }
        return number;
    }

    /** Runs the initialisers that a site needs. */
    @Hidden
    void pass(int number) {
        Initialiser[] targets = targetsOf(table[number]);
        if (targets != null && initialisers.runAll(targets)) {
            Native.MEMORY.putByte(passed + number, (byte) 1);
        }
    }

    /** Tells the static initialiser that begins with this site whether to run. */
    @Hidden
    boolean enter(int number) {
        return number == NONE || initialisers.enter(targetsOf(table[number])[0]);
    }

    /** Returns null if the site's owner cannot be loaded. */
    @Hidden
    private Initialiser[] targetsOf(Numbered numbered) {
        Initialiser[] targets = numbered.targets;
        if (targets == null) {
            try {
                Class<?> owner = Linker.load(numbered.site.owner, numbered.loader == null ? null : numbered.loader.get());
                targets = initialisers.neededBy(numbered.site, owner);
                numbered.targets = targets;
            } catch (ClassNotFoundException | LinkageError e) {
                // The guarded instruction fails next, in the JVM's own words.
                synchronized (this) {
                    failed.add(numbered);
                }
                return null;
            }
        }
        return targets;
    }

    /** Returns the classes that the code of a scope has needed in vain since this was last asked. */
    synchronized List<String> takeMissing(Scope scope) {
        List<String> names = new ArrayList<>();
        for (Numbered numbered : failed) {
            if (numbered.loader == scope.reference) {
                names.add(numbered.site.owner);
            }
        }
        failed.clear();
        return names;
    }

    /** Makes every guard check again. No thread of the tool may be running. */
    synchronized void reset() {
        Native.MEMORY.setMemory(passed + NONE + 1, count - NONE - 1, (byte) 0);
        if (addedSinceSweep > SWEEP_AFTER) {
            addedSinceSweep = 0;
            freeUnloaded();
        }
    }

    private void freeUnloaded() {
        for (int number = NONE + 1; number < count; number++) {
            Numbered numbered = table[number];
            if (numbered != null && numbered.loader != null && numbered.loader.refersTo(null)) {
                table[number] = null;
                free.push(number);
            }
        }
    }

    /** Lets go of every class, so that those of a replaced class loader can be unloaded. */
    synchronized void forgetTargets() {
        for (int number = NONE + 1; number < count; number++) {
            if (table[number] != null) {
                table[number].targets = null;
            }
        }
    }

    /** Frees the numbers of a scope whose code will never run again, and lets go of its classes. */
    synchronized void forget(Scope scope) {
        for (int number : scope.siteNumbers.values()) {
            if (number != NONE) {
                table[number] = null;
                free.push(number);
            }
        }
        forgetTargets();
    }
}
