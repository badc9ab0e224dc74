package nailgun.host.guards;

import java.util.ArrayList;
import java.util.List;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.ending.Ended;
import nailgun.host.ending.Exits;
import nailgun.host.sys.IdentityHashes;
import nailgun.host.sys.Jvmti;

/** Initialises lasting classes in each call, by the procedure of the JVM specification, section 5.5. */
final class Initialisers {
    private final Scopes scopes;
    private final Exits exits;
    private final IdentityHashes hashes;
    private FirstUse beforeBeginning;
    private FirstUse onceBegun;
    /** The classes whose initialisation the current call has begun. This list is its own lock. */
    private final List<Initialiser> begun = new ArrayList<>();
    /** Set once a class without guards has been loaded. From then on, the JVM's own runs of initialisers count. */
    private volatile boolean unguarded;
    /** Set from the end of a call until its state is cleared. */
    private volatile boolean closed;

    /** Hears that a call is about to use one of the tool's classes for the first time. */
    interface FirstUse {
        void beforeFirstUse(Class<?> type);
    }

    Initialisers(Scopes scopes, Exits exits, IdentityHashes hashes) {
        this.hashes = hashes;
        this.scopes = scopes;
        this.exits = exits;
    }

    /** Call it before the tool loads a class. Other threads wait for the class while the second listener runs. */
    void onFirstUse(FirstUse first, FirstUse second) {
        beforeBeginning = first;
        onceBegun = second;
    }

    /** Returns the initialiser of a class, or null if the class does not last or has not been rewritten. */
    Initialiser of(Class<?> type) {
        Initialiser found = scopes.find(type);
        if (found != null && found.type() == null) {
            found.bind(type);
        }
        return found;
    }

    /** Returns what must have run before a site is passed. The owner is the class that the site names. */
    Initialiser[] neededBy(Site site, Class<?> owner) {
        List<Initialiser> found = new ArrayList<>(1);
        if (site.kind == Site.INTERFACE) {
            addInterface(owner, found);
        } else {
            Initialiser declarer = site.kind == Site.CLASS ? of(owner) : declarer(site, owner);
            if (declarer != null) {
                found.add(declarer);
            }
        }
        return found.toArray(new Initialiser[0]);
    }

    /** Looks a site's member up in the order of the JVM specification, section 5.4.3. */
    private Initialiser declarer(Site site, Class<?> start) {
        for (Class<?> type = start; type != null; type = type.getSuperclass()) {
            Initialiser own = of(type);
            if (own != null && own.declares(site.member)) {
                return own;
            }
            if (site.kind == Site.FIELD) {
                for (Class<?> implemented : type.getInterfaces()) {
                    Initialiser inherited = declarer(site, implemented);
                    if (inherited != null) {
                        return inherited;
                    }
                }
            }
        }
        return null;
    }

    /** Adds what is initialised with a class that implements an interface. */
    private void addInterface(Class<?> implemented, List<Initialiser> found) {
        for (Class<?> parent : implemented.getInterfaces()) {
            addInterface(parent, found);
        }
        Initialiser own = of(implemented);
        if (own != null && own.hasDefaults) {
            found.add(own);
        }
    }

    private Initialiser[] supertypesOf(Class<?> type) {
        List<Initialiser> found = new ArrayList<>();
        if (!type.isInterface()) {
            Initialiser parent = of(type.getSuperclass());
            if (parent != null) {
                found.add(parent);
            }
            for (Class<?> implemented : type.getInterfaces()) {
                addInterface(implemented, found);
            }
        }
        return found.toArray(new Initialiser[0]);
    }

    /** Initialises a class for this call, if it lasts. */
    @Hidden
    void initialise(Class<?> type) {
        Initialiser own = type == null ? null : of(type);
        if (own != null) {
            run(own);
        }
    }

    /** Tells whether all the classes are initialised now. One is not if this thread is in the middle of its initialiser. */
    @Hidden
    boolean runAll(Initialiser[] all) {
        boolean allDone = true;
        for (Initialiser each : all) {
            allDone &= run(each);
        }
        return allDone;
    }

    @Hidden
    private boolean run(Initialiser initialiser) {
        if (initialiser.isDone() || initialiser.isRunByCurrentThread()) {
            return initialiser.isDone();
        }
        if (closed && !initialiser.ofJdk) {
            throw new Ended();
        }
        if (initialiser.supertypes == null) {
            link(initialiser);
        }
        boolean watched = initialiser.mentions != null && !initialiser.ofJdk;
        if (watched) {
            beforeBeginning.beforeFirstUse(initialiser.type());
        }
        if (!initialiser.begin(begun)) {
            return true;
        }
        Throwable thrown = null;
        try {
            if (watched) {
                onceBegun.beforeFirstUse(initialiser.type());
            }
            runAll(initialiser.supertypes);
            initialiser.runCode(hashes);
        } catch (Error e) {
            thrown = e;
            throw e;
        } catch (Throwable e) {
            thrown = e;
            throw new ExceptionInInitializerError(e);
        } finally {
            initialiser.finish(thrown);
        }
        return true;
    }

    @Hidden
    private void link(Initialiser initialiser) {
        Class<?> type = initialiser.type();
        try {
            initialiser.link();
        } catch (Error e) {
            if ((Jvmti.status(type) & Jvmti.CLASS_ERROR) != 0) {
                exits.current().spoil("the JVM failed to initialise " + type.getName());
            }
            throw e;
        }
        initialiser.supertypes = supertypesOf(type);
    }

    /** Tells a class's static initialiser, which has just been entered, whether to run. */
    @Hidden
    boolean enter(Initialiser initialiser) {
        if (initialiser.takeCall()) {
            return true;
        }
        if (!initialiser.ofJdk && !unguarded) {
            return false;
        }
        // Code without guards has used the class, so the JVM's own run counts. The JVM makes other threads wait for it.
        initialiser.begin(begun);
        initialiser.finish(null);
        runAll(supertypesOf(initialiser.type()));
        return true;
    }

    void admitUnguardedClass() {
        unguarded = true;
    }

    /** Keeps the threads of a call that has ended from beginning more initialisers. */
    void close() {
        closed = true;
    }

    boolean isClosed() {
        return closed;
    }

    /** Makes every class as if it had never been initialised. No thread of the tool may be running. */
    void resetAll() {
        Initialiser[] all;
        synchronized (begun) {
            all = begun.toArray(new Initialiser[0]);
            begun.clear();
        }
        for (Initialiser each : all) {
            each.reset();
        }
        closed = false;
    }
}
