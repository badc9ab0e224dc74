package nailgun.host.reuse;

import java.net.URL;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.CopyOnWriteArrayList;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.classes.ClassPath;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.classes.LoaderFiles;
import nailgun.host.classes.Loaders;
import nailgun.host.guards.Guarding;
import nailgun.host.guards.LoaderEvents;
import nailgun.host.process.JdkState;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Native;
import nailgun.host.sys.Stamp;
import nailgun.host.sys.Upcall;

/** The loaders that the tool has made and whose classes last, or may come to. */
public final class ReusedLoaders implements LoaderEvents {
    private static final int MAX_LOADERS = 96;
    /** After how many calls that have not made it a loader is dropped. */
    private static final int MAX_IDLE_CALLS = 64;
    /** The names of the methods that stand between a loader's own code and the JVM when it defines a class. */
    private static final Set<String> DEFINERS = Set.of("call", "callerOutside", "beforeDefining", "defineClass",
            "defineClass1", "defineClass2", "run", "doPrivileged", "executePrivileged");

    private final Guarding guarding;
    private final Loaders loaders;
    private final LoadedClasses loaded;
    private final Outlines outlines;
    private final Setbacks setbacks = new Setbacks();
    private final List<ReusedLoader> all = new CopyOnWriteArrayList<>();
    private final Queue<String> reasons = new ConcurrentLinkedQueue<>();
    private final boolean enabled;
    private boolean intercepting;
    private volatile int call;
    /** When the current call began, in nanoseconds since 1970. */
    private volatile long callBegan;

    public ReusedLoaders(Guarding guarding, ClassPath classPath, Loaders loaders, LoadedClasses loaded, boolean enabled) {
        this.guarding = guarding;
        this.loaders = loaders;
        this.loaded = loaded;
        this.enabled = enabled;
        outlines = new Outlines(guarding, classPath, loaders);
    }

    /** Call it before the class path's edited classes get their new code. */
    public void beginCall() {
        call++;
        callBegan = Stamp.now();
        if (outlines.anyChanged()) {
            dropAll();
        }
    }

    @Hidden
    @Override
    public Object construct(Class<?> type, String descriptor, Object[] arguments) throws InstantiationException {
        long constructor = Methods.of(type, "<init>", descriptor);
        Object made = enabled && ClassLoader.class.isAssignableFrom(type) && loaders.isLasting(type.getClassLoader())
                ? obtain(type, roleOf(type, arguments)) : Native.MEMORY.allocateInstance(type);
        Methods.call(made, constructor, descriptor, arguments);
        return made;
    }

    private static String roleOf(Class<?> type, Object[] arguments) {
        StringBuilder role = new StringBuilder(type.getName());
        for (Object argument : arguments) {
            if (argument instanceof String text) {
                role.append(' ').append(text.replace('\0', ' '));
            } else if (argument instanceof URL[] urls) {
                for (URL url : urls) {
                    role.append(url == null || LoaderFiles.isDirectory(url) ? "" : " " + url.getPath());
                }
            }
        }
        return role.toString();
    }

    /** Returns an object on which no constructor seems to have run. */
    private synchronized Object obtain(Class<?> type, String kind) throws InstantiationException {
        int number = 0;
        for (ReusedLoader each : all) {
            number += each.stage != ReusedLoader.Stage.PUT_AWAY && each.role.startsWith(kind + '\0') ? 1 : 0;
        }
        String role = kind + '\0' + number;
        for (ReusedLoader each : all) {
            if (each.stage == ReusedLoader.Stage.PUT_AWAY && each.role.equals(role) && each.unfit == null) {
                if (each.loader.getClass() == type && !each.isStale()) {
                    each.stage = ReusedLoader.Stage.CONSTRUCTED;
                    each.lastCall = call;
                    return each.loader;
                }
                giveUp(each, "its files have changed");
            }
        }
        Object made = Native.MEMORY.allocateInstance(type);
        if (all.size() < MAX_LOADERS && setbacks.allows(role, call) && intercept()) {
            ReusedLoader added = new ReusedLoader((ClassLoader) made, role);
            added.lastCall = call;
            all.add(added);
        }
        return made;
    }

    /** Stands in front of the native methods through which a loader defines classes. Tells whether it does. */
    private boolean intercept() {
        if (!intercepting && LoaderObject.isSupported()) {
            intercepting = true;
            String text = "Ljava/lang/String;";
            String head = "Ljava/lang/ClassLoader;" + text;
            String tail = "IILjava/security/ProtectionDomain;" + text;
            intercept("defineClass1", head + "[B" + tail, "beforeDefining", "(Ljava/lang/Class;" + head + ")J");
            intercept("defineClass2", head + "Ljava/nio/ByteBuffer;" + tail, "beforeDefining",
                    "(Ljava/lang/Class;" + head + ")J");
        }
        return intercepting;
    }

    private void intercept(String name, String parameters, String own, String signature) {
        Jni.bind(ClassLoader.class, name, "(" + parameters + ")Ljava/lang/Class;",
                Upcall.before(Native.symbol("Java_java_lang_ClassLoader_" + name), this, own, signature));
    }

    private ReusedLoader find(ClassLoader loader) {
        for (ReusedLoader each : all) {
            if (each.loader == loader) {
                return each;
            }
        }
        return null;
    }

    @Override
    public void beforeUse(ClassLoader loader) {
        settled(loader);
    }

    @Override
    public void beforeFinding(ClassLoader loader, String name) {
        ReusedLoader reused = find(loader);
        if (reused != null && !isPremature(reused, name) && settled(loader) != null) {
            reused.files.seek(name);
        }
    }

    /** A loader that is still being set up may fetch a class of the JDK, which does not call for a decision. */
    private boolean isPremature(ReusedLoader reused, String name) {
        return reused.isUndecided() && JdkClasses.include(name)
                && !guarding.defines(reused.loader, name);
    }

    private long beforeDefining(Class<?> self, ClassLoader loader, String name) {
        ReusedLoader reused = settled(loader);
        if (reused != null && reused.unfit == null) {
            String caller = Jvmti.callerOutside(DEFINERS);
            boolean loading = name != null && reused.files.wasSought(name) && reused.code.hasMethod(caller);
            // The JDK remembers the classes of its proxies, and makes none twice.
            if (!loading && !caller.equals("defineProxyClass")) {
                generated(loader, name);
            }
        }
        return 0;
    }

    @Override
    public void generated(ClassLoader loader, String name) {
        retire(loader, "the tool defined the class " + name + " in it");
    }

    @Override
    public void retire(ClassLoader loader, String reason) {
        ReusedLoader reused = find(loader);
        if (reused != null) {
            giveUp(reused, reason);
        }
    }

    /** Returns the loader's record if its classes last. That is decided now, unless it has been. */
    private ReusedLoader settled(ClassLoader loader) {
        ReusedLoader reused = find(loader);
        if (reused == null) {
            return null;
        } else if (reused.isUndecided()) {
            settle(reused);
        }
        return reused.stage == ReusedLoader.Stage.LASTING ? reused : null;
    }

    /** Strays looks for this method's name on stacks. */
    private void settle(ReusedLoader reused) {
        // With a lock of its own, this could deadlock with a thread that has locked the loader to load a class.
        synchronized (reused.loader) {
            if (reused.stage != ReusedLoader.Stage.CONSTRUCTED) {
                return;
            }
            reused.stage = ReusedLoader.Stage.CHECKING;
            try {
                check(reused);
                reused.stage = ReusedLoader.Stage.LASTING;
            } catch (Unforeseeable e) {
                giveUp(reused, e.getMessage());
            } finally {
                if (reused.stage != ReusedLoader.Stage.LASTING) {
                    makePassing(reused);
                }
            }
        }
    }

    private void check(ReusedLoader reused) throws Unforeseeable {
        List<URL> urls = LoaderFiles.urlsOf(reused.loader);
        if (urls == null || JdkState.hasSecurityManager()) {
            throw new Unforeseeable("it reads more than plain files, or has a security manager");
        }
        reused.resumed = reused.hasClasses();
        if (reused.resumed) {
            if (!describe(reused).equals(reused.state) || !reused.files.moveTo(urls)) {
                throw new Unforeseeable("it was set up in another way than before");
            }
            reused.object.resume();
            return;
        }
        reused.code = new LoaderCode(outlines);
        List<Object> state = describe(reused);
        reused.files = new LoaderFiles(urls);
        if (reused.files.anyArchiveNewerThan(callBegan)) {
            throw new Unforeseeable("the call has written one of its archives");
        } else if (!guarding.guardAllPassingClasses()) {
            throw new Unforeseeable("classes without guards could use it");
        }
        reused.object.anchor();
        reused.state = state;
        loaders.addReused(reused.loader);
        guarding.addLastingLoader(reused.loader);
    }

    private List<Object> describe(ReusedLoader reused) throws Unforeseeable {
        LoaderState state = LoaderState.describe(reused.loader, reused.code, new LoaderState.Others() {
            @Override
            public Object identify(ClassLoader other) throws Unforeseeable {
                ReusedLoader record = find(other);
                if (record == null && loaders.isLasting(other)) {
                    return other;
                }
                // Loaders that need each other are given up, so that two threads never wait for each other here.
                if (record != null && record.stage == ReusedLoader.Stage.CONSTRUCTED) {
                    settle(record);
                }
                if (record == null || record.stage != ReusedLoader.Stage.LASTING) {
                    throw new Unforeseeable("it turns to a loader whose classes do not last");
                }
                reused.needed.add(record);
                return record;
            }
        }, reused.hasClasses() ? reused.state.size() : 0);
        reused.witnesses = state.witnesses;
        return state.values;
    }

    private void makePassing(ReusedLoader reused) {
        if (reused.hasClasses()) {
            forgetClasses(reused);
            reused.object.cutOff();
            reused.state = null;
        }
        reused.stage = ReusedLoader.Stage.PASSING;
        all.remove(reused);
    }

    private void giveUp(ReusedLoader reused, String reason) {
        if (reused.unfit == null) {
            reused.unfit = reason;
            reasons.add(reused.role.substring(0, reused.role.lastIndexOf(0)) + ": " + reason);
            setbacks.note(reused.role, call);
        }
    }

    private void forgetClasses(ReusedLoader reused) {
        loaders.removeReused(reused.loader);
        guarding.removeLastingLoader(reused.loader);
        loaded.forget(reused.loader);
    }

    /** Finds the loaders that the call has changed after their first use. Call it while the call has its streams. */
    public void review() {
        for (ReusedLoader reused : all) {
            if (reused.stage != ReusedLoader.Stage.LASTING) {
                continue;
            }
            boolean same = !reused.witnesses.anyChanged();
            List<URL> added = reused.files.addedIn(reused.loader);
            if (!same || !added.isEmpty()) {
                giveUp(reused, "the tool changed it after its first use");
            } else if (reused.files.anyClassInDirectory()) {
                giveUp(reused, "it has classes in a directory");
            } else if (reused.object.hasClassInLayer()) {
                giveUp(reused, "it has a module, which the next call could not define again");
            }
            if (reused.resumed && (!same || wouldHaveFoundMore(reused, added))) {
                Libc.warn("the program changed a " + reused.loader.getClass().getName()
                        + " that had classes from an earlier call, so the change may have had no effect",
                        "run the command again; it will load the classes anew");
            }
        }
    }

    private boolean wouldHaveFoundMore(ReusedLoader reused, List<URL> added) {
        for (String name : reused.files.soughtEarlierIn(added)) {
            if (!JdkClasses.include(name) && !guarding.defines(reused.loader, name)) {
                return true;
            }
        }
        return false;
    }

    /** Returns the loaders with lasting classes that the current call has made. */
    public List<ClassLoader> inUse() {
        List<ClassLoader> found = new ArrayList<>();
        for (ReusedLoader reused : all) {
            if (reused.stage == ReusedLoader.Stage.LASTING) {
                found.add(reused.loader);
            }
        }
        return found;
    }

    /** Returns why loaders have been given up since this was last asked. It takes no lock, as threads may be frozen. */
    public List<String> takeReasons() {
        List<String> taken = new ArrayList<>();
        for (String reason = reasons.poll(); reason != null; reason = reasons.poll()) {
            taken.add(reason);
        }
        return taken;
    }

    /** Puts the call's loaders away. Their classes must have been reset. */
    public void endCall() {
        for (ReusedLoader reused : all) {
            for (ReusedLoader other : reused.needed) {
                if (other.unfit != null) {
                    giveUp(reused, "it turns to a loader that was dropped");
                }
            }
            if (reused.unfit != null || !reused.hasClasses() || call - reused.lastCall > MAX_IDLE_CALLS) {
                drop(reused);
            } else if (reused.stage != ReusedLoader.Stage.PUT_AWAY) {
                putAway(reused);
            }
        }
    }

    private void putAway(ReusedLoader reused) {
        if (reused.stage == ReusedLoader.Stage.CONSTRUCTED) {
            reused.object.resume();
        } else if (reused.resumed) {
            setbacks.forgive(reused.role);
        }
        reused.object.putAway();
        reused.witnesses = null;
        reused.stage = ReusedLoader.Stage.PUT_AWAY;
    }

    private void drop(ReusedLoader reused) {
        reused.unfit = "it was dropped";
        all.remove(reused);
        if (reused.hasClasses()) {
            forgetClasses(reused);
            outlines.forget();
        }
    }

    /** Tells whether the tool has made any loader that this object has looked at. */
    public boolean wasTried() {
        return intercepting;
    }

    /** Call it between calls. */
    public void dropAll() {
        for (ReusedLoader reused : all) {
            drop(reused);
        }
        outlines.forget();
    }
}
