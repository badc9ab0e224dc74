package nailgun.host.guards;

import java.lang.invoke.CallSite;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.util.Properties;
import jdk.internal.vm.annotation.ForceInline;
import jdk.internal.vm.annotation.Hidden;

/**
 * What rewritten classes call. Pack renames it to java.lang.NailgunGuard, which every class loader and module can see,
 * so no other class of the host may name it. In that package it can use only the host's public classes.
 */
public final class Guard {
    private Guard() {
    }

    /** Initialises what a site needs, unless this call has. */
    @Hidden
    @ForceInline
    public static void check(int site) {
        if (!GuardCalls.isPassed(site)) {
            GuardCalls.pass(site);
        }
        if (GuardCalls.LOADS_REORDER) {
            GuardCalls.orderLoads();
        }
    }

    /** Tells a static initialiser whether to run. */
    @Hidden
    public static boolean enter(int site) {
        return GuardCalls.enter(site);
    }

    /** Runs at the start of each handler that could catch the error which unwinds a thread. */
    @Hidden
    public static void caught(Object thrown) {
        GuardCalls.rethrowEnded(thrown);
    }

    /** Links a call site that lasts for one call. */
    @Hidden
    public static CallSite link(MethodHandles.Lookup caller, String name, MethodType type, MethodHandle bootstrap,
        Object... arguments) throws ReflectiveOperationException {
        return GuardCalls.link(caller, name, type, bootstrap, arguments);
    }

    /** Runs at the start of sun.misc.Unsafe.allocateInstance. */
    @Hidden
    public static void allocateInstance(Class<?> type) {
        GuardCalls.initialise(type);
    }

    /** Runs at the start of Security.getProperty. */
    @Hidden
    public static void getSecurityProperty(String name) {
        GuardCalls.securityPropertyRead(name);
    }

    /** Runs at the start of Security.setProperty. */
    @Hidden
    public static void setSecurityProperty(String name) {
        GuardCalls.securityPropertySet(name);
    }

    /** Runs before each instruction that calls System.setProperties, and returns the argument for that. */
    @Hidden
    public static Properties setProperties(Properties next) {
        return GuardCalls.replacingProperties(next);
    }

    /** Runs after each instruction that asks for a package by name, and returns the answer that the tool is to get. */
    public static Package ofThisCall(Package answer) {
        return answer == null || GuardCalls.ofThisCall(new Package[] {answer}, false).length == 0 ? null : answer;
    }

    /** Does the same for a listing. */
    public static Package[] ofThisCall(Package[] answer) {
        return answer == null ? null : GuardCalls.ofThisCall(answer, true);
    }

    /** Runs at the start of ClassValue.initializeMap. */
    public static void initializeMap(Class<?> type) {
        GuardCalls.noteValues(type);
    }

    /** Runs before each call that changes a colour profile, or a switch in the JVM for one of its own MBeans. */
    public static void changeSwitch() {
        GuardCalls.noteSwitch();
    }

    /** Adds a constructor's argument in front of those that follow it, which are null at first. */
    public static Object prependObject(Object argument, Object following) {
        Object[] rest = following == null ? new Object[0] : (Object[]) following;
        Object[] all = new Object[1 + rest.length];
        all[0] = argument;
        System.arraycopy(rest, 0, all, 1, rest.length);
        return all;
    }

    public static Object prependInt(int argument, Object following) {
        return prependObject(new int[] {argument}, following);
    }

    /** Stands in for the constructor of what may be a class loader, and returns the object. */
    @Hidden
    public static Object construct(Object arguments, Class<?> type, String descriptor) throws InstantiationException {
        return GuardCalls.construct(type, descriptor, arguments == null ? new Object[0] : (Object[]) arguments);
    }
}
