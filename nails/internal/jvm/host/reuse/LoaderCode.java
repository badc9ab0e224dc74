package nailgun.host.reuse;

import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.IdentityHashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import nailgun.host.classes.JdkClasses;
import nailgun.host.guards.Site;
import nailgun.host.sys.DeclaredField;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Linker;

/**
 * All of the tool's code that can run when one loader is asked for a class. A later call skips that code for the classes
 * that the loader has, so it must have no effect, and depend on nothing but fields. It may call only those methods of the
 * JDK that are known to be like that.
 */
final class LoaderCode {
    /** The methods that the JDK may call on a loader as it loads a class, and on the objects that it is given. */
    private static final Set<String> CALLED_BACK = Set.of("loadClass", "findClass", "getClassLoadingLock", "definePackage",
            "getPackage", "getPermissions", "equals", "hashCode", "toString", "compareTo");
    private static final Set<String> OF_LOADERS = Set.of("loadClass", "findClass", "findLoadedClass", "findSystemClass",
            "defineClass", "resolveClass", "getParent", "getSystemClassLoader", "getPlatformClassLoader",
            "getClassLoadingLock", "definePackage", "getPackage", "getDefinedPackage", "getPermissions");
    private static final Set<String> OF_COLLECTIONS = Set.of("get", "getOrDefault", "contains", "containsKey", "isEmpty",
            "size", "iterator", "hasNext", "next", "entrySet", "keySet", "values", "getKey", "getValue");
    private static final Set<String> OF_THROWABLES = Set.of("<init>", "initCause", "addSuppressed", "getCause",
            "getMessage");
    private static final Set<String> OF_OBJECTS = Set.of("getClass", "equals", "hashCode", "toString", "compareTo",
            "booleanValue", "intValue");
    private static final Set<Class<?>> TEXTS = Set.of(String.class, StringBuilder.class, StringBuffer.class, Objects.class);
    /** The methods of those classes that depend on the default locale or charset. */
    private static final Set<String> LOCALISED = Set.of("format", "formatted", "toLowerCase", "toUpperCase", "getBytes");

    /** The instance fields that the code reads, each as a Site has its member. */
    final Set<String> fields = new HashSet<>();
    final List<DeclaredField> staticFields = new ArrayList<>();

    private final Outlines outlines;
    private final Set<Class<?>> instantiated = new HashSet<>();
    /** The classes that the code would initialise. */
    private final Set<Class<?>> used = new HashSet<>();
    private final Set<String> virtualCalls = new HashSet<>();
    private final Set<List<Site>> reached = Collections.newSetFromMap(new IdentityHashMap<>());
    private final Set<String> methodNames = ConcurrentHashMap.newKeySet();
    private boolean dropsFiles;

    LoaderCode(Outlines outlines) {
        this.outlines = outlines;
        methodNames.add("findClass");
    }

    /** Grows whenever more code is found to be within reach. */
    int size() {
        return reached.size();
    }

    boolean hasMethod(String name) {
        return methodNames.contains(name);
    }

    /** Requires that running the code would set off no static initialiser. */
    void checkInitialised() throws Unforeseeable {
        for (Class<?> type : used) {
            if (outlines.awaitsInitialiser(type)) {
                throw new Unforeseeable("it would initialise " + type.getName());
            }
        }
    }

    /** Takes a class of which the code can reach an instance. */
    void addInstanceOf(Class<?> type) throws Unforeseeable {
        if (!instantiated.add(type)) {
            return;
        }
        for (Class<?> owner : supertypesInTool(type)) {
            for (String member : outlines.of(owner).keySet()) {
                if (CALLED_BACK.contains(nameOf(member)) || virtualCalls.contains(member)) {
                    reach(type, member);
                }
            }
        }
    }

    /** Returns a class and its superclasses, and then their interfaces, without those of the JDK. */
    private static List<Class<?>> supertypesInTool(Class<?> type) {
        List<Class<?>> found = new ArrayList<>();
        for (Class<?> owner = type; owner != null && !JdkClasses.include(owner); owner = owner.getSuperclass()) {
            found.add(owner);
        }
        for (int i = 0; i < found.size(); i++) {
            for (Class<?> implemented : found.get(i).getInterfaces()) {
                if (!JdkClasses.include(implemented) && !found.contains(implemented)) {
                    found.add(implemented);
                }
            }
        }
        return found;
    }

    private static String nameOf(String member) {
        return member.substring(1, member.indexOf('.'));
    }

    /** Follows the method that a class declares or inherits. Returns false if that is none of the tool's. */
    private boolean reach(Class<?> type, String member) throws Unforeseeable {
        boolean found = false;
        for (Class<?> owner : supertypesInTool(type)) {
            List<Site> sites = outlines.of(owner).get(member);
            if (sites == null) {
                continue;
            }
            found = true;
            if (reached.add(sites)) {
                methodNames.add(nameOf(member));
                for (Site site : sites) {
                    if (!isBookkeeping(nameOf(member), site)) {
                        follow(owner, site);
                    }
                }
            }
            if (!owner.isInterface()) {
                break;
            }
        }
        return found;
    }

    /** A loader may keep a table of locks, and may drop a class file from its memory once it has defined the class. */
    private boolean isBookkeeping(String method, Site site) {
        if (method.equals("getClassLoadingLock")) {
            return site.kind == Site.READ || site.kind == Site.VIRTUAL && nameOf(site.member).equals("putIfAbsent");
        }
        boolean drops = method.equals("findClass") && site.kind == Site.VIRTUAL && site.owner.equals("java.util.Map")
                && nameOf(site.member).equals("remove");
        dropsFiles |= drops;
        return drops;
    }

    /** Tells whether the code takes entries out of maps. */
    boolean dropsFiles() {
        return dropsFiles;
    }

    private void follow(Class<?> from, Site site) throws Unforeseeable {
        if (site.kind == Site.EFFECT) {
            throw new Unforeseeable("the code of " + from.getName() + " has effects");
        } else if (site.kind == Site.READ) {
            fields.add(site.member);
            return;
        }
        Class<?> owner = load(site.owner, from);
        if (site.kind != Site.VIRTUAL) {
            used.addAll(supertypesInTool(owner));
        }
        switch (site.kind) {
            case Site.CLASS -> addInstanceOf(owner);
            case Site.FIELD -> addStaticField(owner, nameOf(site.member));
            default -> call(owner, site);
        }
    }

    private static Class<?> load(String name, Class<?> from) throws Unforeseeable {
        try {
            return Linker.load(name, from.getClassLoader());
        } catch (ClassNotFoundException | LinkageError e) {
            throw new Unforeseeable("it uses " + name + ", which cannot be loaded");
        }
    }

    private void addStaticField(Class<?> owner, String name) throws Unforeseeable {
        if (!JdkClasses.include(owner) && (Jvmti.status(owner) & Jvmti.CLASS_INITIALISED) != 0) {
            for (DeclaredField field : Jvmti.fields(owner)) {
                if (field.name.equals(name)) {
                    staticFields.add(field);
                    return;
                }
            }
        }
        throw new Unforeseeable("it reads " + owner.getName() + "." + name);
    }

    private void call(Class<?> owner, Site site) throws Unforeseeable {
        if (!reach(owner, site.member) && !isHarmless(owner, nameOf(site.member))) {
            throw new Unforeseeable("it calls " + owner.getName() + "." + nameOf(site.member));
        }
        if (site.kind == Site.VIRTUAL && virtualCalls.add(site.member)) {
            for (Class<?> type : new ArrayList<>(instantiated)) {
                reach(type, site.member);
            }
        }
    }

    private static boolean isHarmless(Class<?> owner, String method) {
        if (OF_OBJECTS.contains(method)) {
            return true;
        } else if (ClassLoader.class.isAssignableFrom(owner)) {
            return OF_LOADERS.contains(method);
        } else if (Throwable.class.isAssignableFrom(owner)) {
            return OF_THROWABLES.contains(method);
        } else if (Iterable.class.isAssignableFrom(owner) || Map.class.isAssignableFrom(owner) || owner == Iterator.class
                || owner == Map.Entry.class) {
            return OF_COLLECTIONS.contains(method);
        }
        return TEXTS.contains(owner) && !LOCALISED.contains(method) || owner == Object.class && method.equals("<init>")
                || owner == Class.class && (method.equals("getName") || method.equals("getClassLoader"));
    }
}
