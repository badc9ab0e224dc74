package nailgun.host.guards;

import java.io.IOException;
import java.io.InputStream;
import java.lang.ref.Reference;
import java.lang.ref.WeakReference;
import java.security.ProtectionDomain;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.Vector;
import java.util.concurrent.ConcurrentHashMap;
import jdk.internal.loader.BootLoader;
import jdk.internal.misc.VM;
import nailgun.host.classes.ClassPath;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.classes.Loaders;
import nailgun.host.classes.Mentions;
import nailgun.host.sys.BigEndian;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Native;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Stacks;
import nailgun.host.sys.Stamp;
import nailgun.host.sys.Upcall;

/**
 * Has classes rewritten as they are loaded. A lasting class outlives the call, and its initialiser runs again in each.
 * A class of a loader that the tool makes is passing, unless that loader is reused: it ends with the call, and gets guards
 * only if it may use lasting ones.
 */
final class Loading {
    private static final long MAX_CACHE_BYTES = 128 << 20;

    final OtherLoaders others = new OtherLoaders();

    private final Rewriter rewriter;
    private final Scopes scopes;
    private final Sites sites;
    private final Initialisers initialisers;
    private final ClassPath classPath;
    private final boolean toolOnBootPath;
    private final PropertyEvents events;

    private final PassingClasses cache =
        new PassingClasses(Math.min(MAX_CACHE_BYTES, Runtime.getRuntime().maxMemory() / 16));
    private final Map<String, Boolean> mayLastByName = new ConcurrentHashMap<>();
    /** The passing classes that were given a static initialiser in this call, each with the loaders that define it. */
    private final Map<String, List<Reference<ClassLoader>>> givenInitialiser = new ConcurrentHashMap<>();
    /** The shape that each class from a directory had when it was last loaded, by any application loader. */
    private final Map<String, String> shapes = new ConcurrentHashMap<>();
    private volatile boolean shapeChanged;
    /** The classes of the application loader that the tool has made itself, and that the next call must not find. */
    private final Set<String> madeByTool = ConcurrentHashMap.newKeySet();
    /** When the current call began, in nanoseconds since 1970. */
    private volatile long callBegan = Long.MAX_VALUE;
    /** The thread that is handing the JVM class files which have their guards already. */
    private volatile Thread redefiner;
    private volatile boolean watchesValues;
    /** Set once a loader of the tool's may be reused. Any name can then be that of a lasting class. */
    private volatile boolean guardsAllPassing;
    /** Whether the current call has left a passing class without guards that it would have had then. */
    private volatile boolean sawPassing;
    private volatile boolean firstCall = true;
    private volatile String inexact;

    Loading(Rewriter rewriter, Scopes scopes, Sites sites, Initialisers initialisers, ClassPath classPath,
        boolean toolOnBootPath, PropertyEvents events) {
        this.rewriter = rewriter;
        this.scopes = scopes;
        this.sites = sites;
        this.initialisers = initialisers;
        this.classPath = classPath;
        this.toolOnBootPath = toolOnBootPath;
        this.events = events;
    }

    /** Starts rewriting. The tool must have loaded nothing yet. */
    void start(LoadedClasses loaded) throws IOException {
        if (VM.getSavedProperty("jdk.internal.vm.ci.enabled") != null) {
            giveUp("the tool", "Graal's compiler takes every final static field for a constant");
        }
        // The handler must find loaded all that it needs for a class of the JDK, or it would be called for that too.
        Mentions.in(new byte[0]);
        rewriteLasting(null, "java.lang.Object", null, 0, 0);
        loaded.watch(Upcall.forEvent(this, "onClassFile",
            "(Ljava/lang/Class;Ljava/lang/ClassLoader;JLjava/security/ProtectionDomain;IJJJ)J"));
        Class<?> values = Slot.type("java.lang.ClassValue");
        if (!watchesValues) {
            // The JVM had loaded it before. Redefining it sends its file through the handler.
            try (InputStream in = values.getResourceAsStream("ClassValue.class")) {
                Jvmti.redefine(values, in.readAllBytes());
            }
        }
    }

    /** Handles the tool interface's event ClassFileLoadHook. */
    private long onClassFile(Class<?> redefined, ClassLoader loader, long name, ProtectionDomain domain, int size,
        long bytes, long newSize, long newBytes) {
        byte[] file;
        if (scopes.of(loader) == null || scopes.ofReused(loader) != null) {
            boolean forReflection = name != 0 && (Native.startsWith(name, "jdk/internal/reflect/Generated")
                    || Native.startsWith(name, "sun/reflect/misc/Trampoline"));
            others.note(loader, forReflection ? Mentions.in(Native.bytes(bytes, size)) : null);
        }
        if (redefined != null && redefiner == Thread.currentThread()) {
            return 0;
        } else if (scopes.of(loader) == null) {
            file = isAccessor(name) ? null : rewritePassing(loader, Native.bytes(bytes, size));
        } else {
            String className = name == 0 ? "" : new String(Native.bytes(name), Libc.UTF_8).replace('/', '.');
            file = rewriteLasting(loader, className, domain, bytes, size);
        }
        if (file != null) {
            Jvmti.give(file, newBytes);
            Native.MEMORY.putInt(newSize, file.length);
        }
        return 0;
    }

    /** Release 17 makes such a class for a method that has been called through reflection several times already. */
    private static boolean isAccessor(long name) {
        return name != 0 && Native.startsWith(name, "jdk/internal/reflect/GeneratedMethodAccessor");
    }

    /** Returns a class of a lasting loader as it is to be loaded, or null to leave it as it is. */
    private byte[] rewriteLasting(ClassLoader loader, String name, ProtectionDomain domain, long bytes, int size) {
        boolean ofJdk = JdkClasses.include(name) && scopes.ofReused(loader) == null;
        if (ofJdk && (name.equals("sun.misc.Unsafe") || name.equals("java.lang.ClassValue") || hasSwitches(name))) {
            Rewritten watched = ask(Rewriter.WATCHED, Native.bytes(bytes, size));
            watchesValues |= name.equals("java.lang.ClassValue");
            return watched == null ? null : watched.file();
        }
        Scope scope = scopes.of(loader);
        boolean reused = scopes.ofReused(loader) != null;
        boolean ofApplication = !reused && loader != null && loader != Loaders.PLATFORM;
        boolean ofTool = reused || ofApplication || toolOnBootPath && !Stacks.isOfHost(name);
        if (ofJdk ? !JdkClasses.isReset(name) : !ofTool) {
            return null;
        }
        byte[] original = Native.bytes(bytes, size);
        Rewritten rewritten = ask(Rewriter.LASTING, original);
        if (rewritten == null || isLeftToJvm(rewritten)) {
            return null;
        }
        boolean isProxy = domain == null && name.contains("$Proxy");
        if (ofApplication && !ofJdk && !isProxy && !JdkClasses.isOnModulePath(name) && !classPath.gave(name)) {
            noteGenerated(loader, rewritten.name);
        }
        long changed = scope == scopes.application() && !ofJdk ? classPath.changeTime(name) : -1;
        if (changed >= 0) {
            noteInDirectory(rewritten, changed);
        } else if (scope == scopes.application() && !ofJdk && !isProxy && classPath.cameFromDirectory(name)) {
            noteMadeByTool(rewritten.name);
        }
        Initialiser initialiser = new Initialiser(rewritten, ofJdk);
        initialiser.mentions = ofApplication || reused ? Mentions.in(original) : null;
        initialiser.loadedIn = scopes.call();
        scope.add(rewritten.name, initialiser);
        return numbered(rewritten, scope);
    }

    private static boolean hasSwitches(String name) {
        return name.startsWith("sun.management.") || name.startsWith("com.sun.management.internal.")
            || name.equals("java.awt.color.ICC_Profile");
    }

    private void noteInDirectory(Rewritten rewritten, long changed) {
        String earlier = shapes.put(rewritten.name, rewritten.shape);
        if (earlier != null && !earlier.equals(rewritten.shape)) {
            shapeChanged = true;
        }
        if (changed >= callBegan) {
            // The next call is likely to write the class again, and must then load what it has written.
            noteMadeByTool(rewritten.name);
        }
    }

    /** Returns a new version of a lasting class with guards, or null if the JVM could not exchange the old for it. */
    byte[] rewriteAgain(Class<?> type, byte[] original) {
        Initialiser old = initialisers.of(type);
        try {
            Rewritten rewritten = rewriter.rewrite(Rewriter.LASTING, original);
            if (old == null || !rewritten.hasFile() || !rewritten.inexact.isEmpty() || !rewritten.shape.equals(old.shape)) {
                return null;
            }
            for (String assignment : rewritten.assignments) {
                events.foundInCode(assignment);
            }
            old.mentions = old.mentions.with(Mentions.in(original));
            return numbered(rewritten, scopes.of(type.getClassLoader()));
        } catch (IOException e) {
            return null;
        }
    }

    /** Takes what rewriteAgain has returned, and tells whether the JVM has accepted all of it. */
    boolean redefine(List<Class<?>> types, List<byte[]> files) {
        redefiner = Thread.currentThread();
        try {
            return Jvmti.tryRedefine(types, files) == 0;
        } finally {
            redefiner = null;
        }
    }

    private byte[] numbered(Rewritten rewritten, Scope scope) {
        byte[] file = rewritten.file();
        for (Site site : rewritten.sites) {
            number(rewritten, file, site, sites.addLasting(site, scope));
        }
        return file;
    }

    /** Returns a passing class with guards, or null if it needs none. */
    byte[] rewritePassing(ClassLoader loader, byte[] file) {
        PassingClasses.Known known = cache.find(file);
        boolean selfContained = false;
        if (known == null) {
            Rewritten answer = ask(Rewriter.PASSING, file);
            if (answer == null) {
                return null;
            }
            known = cache.keep(file, mayUseLasting(answer) ? answer : null);
            selfContained = answer.usesOnlyJdk();
        }
        sawPassing |= !guardsAllPassing && known.rewritten == null && !selfContained;
        Rewritten rewritten = known.rewritten;
        if (rewritten == null) {
            return null;
        }
        if (!rewritten.inexact.isEmpty()) {
            giveUp(rewritten.name, rewritten.inexact);
        }
        if (isLeftToJvm(rewritten)) {
            return null;
        }
        Reference<ClassLoader> reference = loader == null ? null : new WeakReference<>(loader);
        byte[] guarded = rewritten.file();
        for (Site site : rewritten.sites) {
            number(rewritten, guarded, site, sites.add(site, reference));
        }
        if (rewritten.initialiser && reference != null) {
            givenInitialiser.putIfAbsent(rewritten.name, new Vector<>());
            givenInitialiser.get(rewritten.name).add(reference);
        }
        return guarded;
    }

    /** While no class has been initialised by an earlier call, a class without guards does no harm. */
    private boolean isLeftToJvm(Rewritten rewritten) {
        return firstCall && !rewritten.inexact.isEmpty();
    }

    /** Writes a site's number into its guard. */
    private void number(Rewritten rewritten, byte[] file, Site site, int number) {
        BigEndian.put(file, site.offset, number);
        if (number == Sites.NONE) {
            giveUp(rewritten.name, "the worker has too many guards");
        }
    }

    /** Has the server rewrite a class. Returns null if it could not. */
    private Rewritten ask(char mode, byte[] file) {
        try {
            Rewritten rewritten = rewriter.rewrite(mode, file);
            // A file without a name is none that the JVM would take. A passing class may turn out to need no guards.
            boolean matters = !rewritten.name.isEmpty() && (mode != Rewriter.PASSING || !rewritten.hasFile());
            if (matters && !rewritten.inexact.isEmpty()) {
                giveUp(rewritten.name, rewritten.inexact);
            }
            for (String assignment : rewritten.assignments) {
                if (!JdkClasses.include(rewritten.name)) {
                    events.foundInCode(assignment);
                }
            }
            return rewritten.hasFile() ? rewritten : null;
        } catch (IOException e) {
            giveUp("a class", e.getMessage());
            return null;
        }
    }

    private void giveUp(String name, String reason) {
        initialisers.admitUnguardedClass();
        if (inexact == null) {
            inexact = name + " cannot be reset, since " + reason;
        }
    }

    /** Returns why the tool's classes cannot serve two calls, or null. */
    String inexact() {
        return inexact;
    }

    private boolean mayUseLasting(Rewritten rewritten) {
        for (Site site : rewritten.sites) {
            // A field that the class inherits may come from a lasting interface, by way of passing classes.
            boolean inherited = site.kind == Site.FIELD && site.owner.equals(rewritten.name);
            if (inherited || site.kind == Site.REPORT || mayLast(site.owner)
                    || guardsAllPassing && !JdkClasses.include(site.owner)) {
                return true;
            }
        }
        return false;
    }

    /** Tells whether a lasting loader has, or could load, a class of the tool's by this name. */
    boolean mayLast(String name) {
        Boolean known = mayLastByName.get(name);
        if (known == null) {
            String file = name.replace('.', '/') + ".class";
            known = !JdkClasses.include(name) && (JdkClasses.isOnModulePath(name) || scopes.application().find(name) != null
                || classPath.has(file) || toolOnBootPath && BootLoader.findResource(file) != null);
            mayLastByName.put(name, known);
        }
        return known;
    }

    /** Notes a class that the tool has made for a loader. In a lasting loader, the next call could not make it again. */
    void noteGenerated(ClassLoader loader, String name) {
        if (scopes.of(loader) != null && scopes.ofReused(loader) == null) {
            if (name != null && scopes.of(loader) == scopes.application()) {
                noteMadeByTool(name.replace('/', '.'));
            } else {
                classPath.outdate("the tool defined the class " + name + " in the system class loader");
            }
            forgetPassing();
        }
    }

    void noteMadeByTool(String name) {
        madeByTool.add(name);
    }

    List<String> takeMadeByTool() {
        List<String> names = new ArrayList<>(madeByTool);
        madeByTool.clear();
        return names;
    }

    /** Forgets which passing classes need guards. Call it when other classes may have become lasting. */
    void forgetPassing() {
        mayLastByName.clear();
        cache.forgetAll();
    }

    boolean guardAllPassing() {
        if (!guardsAllPassing) {
            guardsAllPassing = true;
            forgetPassing();
        }
        return !sawPassing;
    }

    Site[] outline(byte[] file) {
        try {
            Rewritten outline = rewriter.rewrite(Rewriter.OUTLINE, file);
            return outline.hasFile() ? outline.sites : null;
        } catch (IOException e) {
            return null;
        }
    }

    boolean wasGivenInitialiser(Class<?> type) {
        for (Reference<ClassLoader> loader : new ArrayList<>(givenInitialiser.getOrDefault(type.getName(), List.of()))) {
            if (loader.refersTo(type.getClassLoader())) {
                return true;
            }
        }
        return false;
    }

    boolean wasInDirectory(String name) {
        return shapes.containsKey(name);
    }

    /** Tells whether, since this was last asked, a class from a directory was loaded whose shape was another before. */
    boolean takeShapeChange() {
        boolean changed = shapeChanged;
        shapeChanged = false;
        return changed;
    }

    void beginCall() {
        callBegan = Stamp.now();
    }

    void endCall() {
        callBegan = Long.MAX_VALUE;
        firstCall = false;
        sawPassing = false;
        givenInitialiser.clear();
    }
}
