package nailgun.host.guards;

import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.util.Set;
import jdk.internal.access.SharedSecrets;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.classes.ClassPath;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.ending.Exits;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Stacks;

/** Has classes rewritten with guards, and resets them after each call. A worker has at most one. */
public final class Guarding {
    /** The name that Guard has in a worker, and by which rewritten classes call it. */
    public static final String GUARD = "java/lang/NailgunGuard";

    private final Scopes scopes = new Scopes();
    private final CallSites callSites = new CallSites();
    private final ClassValues values = new ClassValues();
    private final Initialisers initialisers;
    private final Sites sites;
    private final Loading loading;

    /** The set gathers the system properties that the tool's classes may set, each as name=value or as a name alone. */
    public Guarding(int socket, ClassPath classPath, Exits exits, boolean toolOnBootPath, Set<String> assignments) {
        Methods.initialiseAll(BigEndian.class, Initialiser.class, Stacks.class, StaticFields.class);
        Rewriter rewriter =
            new Rewriter(new FileInputStream(Libc.descriptor(socket)), new FileOutputStream(Libc.descriptor(socket)));
        initialisers = new Initialisers(scopes, exits);
        sites = new Sites(initialisers, GuardCalls.PASSED, Sites.LIMIT);
        loading = new Loading(rewriter, scopes, sites, initialisers, classPath, toolOnBootPath, assignments);
    }

    /** Starts rewriting. The tool must have loaded nothing yet. The class file is that of Guard, as Pack has renamed it. */
    public void start(LoadedClasses loaded, byte[] guardClass) throws IOException {
        GuardCalls.install(sites, initialisers, callSites, values);
        String name = GUARD.replace('/', '.');
        Methods.initialise(SharedSecrets.getJavaLangAccess().defineClass(null, name, guardClass, null, null));
        new Triggers(initialisers, loading).install();
        loading.start(loaded);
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
        resetClasses();
    }

    /** Forgets the classes of the application loader, whose successor has loaded none yet. */
    public void replaceApplicationLoader(ClassLoader successor) {
        scopes.replaceApplication(successor);
        sites.forgetTargets();
        loading.forgetPassing();
    }
}
