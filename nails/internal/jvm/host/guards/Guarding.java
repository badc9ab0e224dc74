package nailgun.host.guards;

import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.util.Collection;
import java.util.List;
import java.util.Set;
import jdk.internal.access.SharedSecrets;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.classes.ClassPath;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.classes.LoaderFiles;
import nailgun.host.ending.Exits;
import nailgun.host.sys.BigEndian;
import nailgun.host.sys.IdentityHashes;
import nailgun.host.sys.Libc;
import nailgun.host.sys.MethodOrder;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Stacks;
import nailgun.host.wire.SetUp;

/** Has classes rewritten with guards, and resets them after each call. A worker has at most one. */
public final class Guarding {
    /** The name that Guard has in a worker, and by which rewritten classes call it. */
    public static final String GUARD = "java/lang/NailgunGuard";

    private final Scopes scopes = new Scopes();
    private final CallSites callSites = new CallSites();
    private final ClassValues values = new ClassValues();
    private final IdentityHashes hashes = new IdentityHashes();
    private final LoadedClasses loaded;
    private final PropertyEvents events;
    private final Initialisers initialisers;
    private final Sites sites;
    private final Loading loading;
    private final Redefinitions redefinitions;
    private final Evictions evictions;
    /** Null unless classes are rewritten. */
    private EarlierClasses earlier;

    public Guarding(SetUp setUp, ClassPath classPath, LoadedClasses loaded, Exits exits, PropertyEvents events) {
        Methods.initialiseAll(BigEndian.class, Initialiser.class, Stacks.class, StaticFields.class, MethodOrder.class);
        FileDescriptor socket = Libc.descriptor(setUp.rewriterSocket);
        Rewriter rewriter = new Rewriter(new FileInputStream(socket), new FileOutputStream(socket));
        this.loaded = loaded;
        this.events = events;
        initialisers = new Initialisers(scopes, exits, hashes);
        sites = new Sites(initialisers, GuardCalls.PASSED, Sites.LIMIT);
        loading = new Loading(rewriter, scopes, sites, initialisers, classPath, setUp.toolOnBootPath, events);
        evictions = new Evictions(scopes, sites, loaded, loading.others);
        redefinitions = new Redefinitions(classPath, scopes, loading, loaded, evictions);
    }

    /** Starts rewriting. The tool must have loaded nothing yet. The class file is that of Guard, as Pack has renamed it. */
    public void start(byte[] guardClass, LoaderEvents loaders) throws IOException {
        Methods.initialise(LoaderFiles.class);
        earlier = new EarlierClasses(scopes, loaded, loaders);
        initialisers.onFirstUse(earlier, redefinitions);
        GuardCalls.install(sites, initialisers, callSites, values, events, loaders, earlier);
        String name = GUARD.replace('/', '.');
        Methods.initialise(SharedSecrets.getJavaLangAccess().defineClass(null, name, guardClass, null, null));
        new Triggers(initialisers, loading, redefinitions, loaders, earlier).install();
        loading.start(loaded);
    }

    /** Runs first on a call's main thread. */
    public void beginCall() {
        hashes.seedNewThread();
        scopes.beginCall();
        loading.beginCall();
        redefinitions.beginCall();
    }

    /** Gives the loaded classes the code of their changed files. If this returns false, some must be loaded anew. */
    public boolean catchUp() {
        return redefinitions.catchUp();
    }

    /** Makes the application loader forget classes. Returns all that went with them, or null if it must be replaced. */
    public Set<String> evict(Collection<String> names) {
        loading.forgetPassing();
        return evictions.evict(names, Set.of());
    }

    /**
     * Returns the classes of the application loader that the next call may write itself: those that the tool has generated
     * or written since this was last asked, and, if the class path has a directory, those that its code has missed.
     */
    public List<String> takeLikelyWritten(boolean hasDirectory) {
        List<String> names = loading.takeMadeByTool();
        List<String> missing = sites.takeMissing(scopes.application());
        if (hasDirectory) {
            names.addAll(missing);
        }
        return names;
    }

    /** Tells whether, since this was last asked, a class from a directory has turned out to have other members. */
    public boolean takeShapeChange() {
        return loading.takeShapeChange();
    }

    public boolean wasInDirectory(String className) {
        return loading.wasInDirectory(className);
    }

    /** Initialises a class for this call, if it lasts. */
    @Hidden
    public void initialise(Class<?> type) {
        initialisers.initialise(type);
    }

    /** Tells whether a lasting loader has, or could load, a class of the tool's by this name. */
    public boolean mayLast(String name) {
        return loading.mayLast(name);
    }

    /** Returns why the tool's classes cannot serve two calls, or null. */
    public String inexact() {
        return loading.inexact();
    }

    /** Tells whether a call has asked which packages are loaded, in a way that no worker can answer for. */
    public boolean sawPackages() {
        return earlier != null && earlier.sawPackages();
    }

    /** Tells whether a call has changed a switch in the JVM through one of its MBeans, or a colour profile. */
    public boolean anySwitchChanged() {
        return GuardCalls.anySwitched();
    }

    /** Keeps the threads of a call that has ended from beginning more initialisers. */
    public void close() {
        initialisers.close();
    }

    /** Makes every class as if it had never been initialised. No thread of the tool may be running. */
    public void resetClasses() {
        initialisers.resetAll();
        sites.reset();
    }

    /** Resets the classes, and all that a call has linked to them. */
    public void endCall() {
        callSites.unlinkAll();
        values.clear();
        loading.endCall();
        redefinitions.endCall();
        resetClasses();
    }

    /** Forgets the classes of the application loader, whose successor has loaded none yet. */
    public void replaceApplicationLoader(ClassLoader successor) {
        scopes.replaceApplication(successor);
        sites.forgetTargets();
        loading.forgetPassing();
        redefinitions.loaderReplaced();
        evictions.loaderReplaced();
    }

    /** Gives guards to all passing classes from now on. Returns false if the current call has loaded one without. */
    public boolean guardAllPassingClasses() {
        return loading.guardAllPassing();
    }

    /** Makes the classes last that a loader of the tool's defines from now on. */
    public void addLastingLoader(ClassLoader loader) {
        scopes.addReused(loader);
    }

    /** Forgets such a loader's classes, which the current call must not have used. */
    public void removeLastingLoader(ClassLoader loader) {
        sites.forget(scopes.of(loader));
        scopes.removeReused(loader);
    }

    /** Tells whether a lasting loader has defined a class itself. */
    public boolean defines(ClassLoader loader, String name) {
        Scope scope = scopes.of(loader);
        return scope != null && scope.find(name) != null;
    }

    /** Tells whether a class has a static initialiser that the current call has not run. */
    public boolean awaitsInitialiser(Class<?> type) {
        Initialiser own = initialisers.of(type);
        return own == null || own.hasCode && !own.isDone();
    }

    /** Returns what the methods in a class file read and call, or null. */
    public Site[] outline(byte[] file) {
        return loading.outline(file);
    }
}
