package nailgun.host.guards;

import java.lang.invoke.CallSite;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.util.Properties;
import jdk.internal.vm.annotation.DontInline;
import jdk.internal.vm.annotation.ForceInline;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.ending.Ended;
import nailgun.host.sys.Native;

/** The way from the static methods of Guard, which lives in java.lang, to the worker's objects. */
public final class GuardCalls {
    /** The address of the sites' flags. They are not on the heap, all of which belongs to the tool. */
    static final long PASSED = Native.mapZeros(Sites.LIMIT);
    /** Whether the processor may read a static field before the flag that says that the field is set. */
    public static final boolean LOADS_REORDER = !System.getProperty("os.arch").equals("amd64");

    private static Sites sites;
    private static Initialisers initialisers;
    private static CallSites callSites;
    private static ClassValues values;
    private static PropertyEvents events;
    private static LoaderEvents loaders;
    private static EarlierClasses earlier;
    private static volatile boolean switched;

    private GuardCalls() {
    }

    static void install(Sites allSites, Initialisers allInitialisers, CallSites allCallSites, ClassValues allValues,
        PropertyEvents listener, LoaderEvents loaderListener, EarlierClasses earlierClasses) {
        earlier = earlierClasses;
        loaders = loaderListener;
        events = listener;
        sites = allSites;
        initialisers = allInitialisers;
        callSites = allCallSites;
        values = allValues;
    }

    @ForceInline
    public static boolean isPassed(int site) {
        return Native.MEMORY.getByte(null, PASSED + (site & Sites.LIMIT - 1)) != 0;
    }

    @Hidden
    @DontInline
    public static void pass(int site) {
        sites.pass(site);
    }

    @ForceInline
    public static void orderLoads() {
        Native.MEMORY.loadFence();
    }

    @Hidden
    public static boolean enter(int site) {
        return sites.enter(site);
    }

    @Hidden
    public static void rethrowEnded(Object thrown) {
        if (thrown instanceof Ended ended) {
            throw ended;
        } else if (thrown instanceof IllegalMonitorStateException && initialisers.isClosed()) {
            // That error has come while the thread waited on a condition, and unlocking has put this one in its place.
            throw new Ended();
        }
    }

    @Hidden
    public static CallSite link(MethodHandles.Lookup caller, String name, MethodType type, MethodHandle bootstrap,
        Object[] constants) throws ReflectiveOperationException {
        return callSites.create(caller, name, type, bootstrap, constants);
    }

    @Hidden
    public static void initialise(Class<?> type) {
        initialisers.initialise(type);
    }

    public static void securityPropertyRead(String name) {
        events.securityPropertyRead(name);
    }

    public static void securityPropertySet(String name) {
        events.securityPropertySet(name);
    }

    public static Properties replacingProperties(Properties next) {
        return events.replacingAll(next);
    }

    public static Package[] ofThisCall(Package[] answer, boolean listing) {
        return earlier.ofThisCall(answer, listing);
    }

    public static void noteValues(Class<?> type) {
        values.note(type);
    }

    @Hidden
    public static Object construct(Class<?> type, String descriptor, Object[] arguments) throws InstantiationException {
        return loaders.construct(type, descriptor, arguments);
    }

    public static void noteSwitch() {
        switched = true;
    }

    static boolean anySwitched() {
        return switched;
    }
}
