package nailgun.host;

import java.io.IOException;
import java.io.InputStream;
import java.lang.ref.Reference;
import java.lang.ref.WeakReference;
import java.security.ProtectionDomain;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import jdk.internal.access.SharedSecrets;
import jdk.internal.loader.BootLoader;
import jdk.internal.misc.VM;

/**
 * Has classes rewritten as they are loaded. A class of the JDK's three loaders is lasting: it outlives the call, and
 * its initialiser runs again in each. A class of a loader that the tool makes is passing: it ends with the call, and
 * gets guards only if it uses lasting ones.
 */
final class Loading {
    static final String GUARD = "java/lang/NailgunGuard";

    private static final Map<String, Boolean> MAY_LAST = new ConcurrentHashMap<>();
    private static final Map<String, Reference<ClassLoader>> GIVEN_INITIALISER = new ConcurrentHashMap<>();

    private static Rewriter rewriter;
    private static boolean bootPathExtended;
    private static volatile boolean watchesValues;
    private static volatile boolean firstCall = true;
    private static volatile String inexact;

    private Loading() {
    }

    /** Starts rewriting. The tool must have loaded nothing yet. */
    static void start(int socket, byte[] guard, boolean toolOnBootPath) throws IOException {
        rewriter = new Rewriter(socket);
        bootPathExtended = toolOnBootPath;
        Fence.allow(socket);
        if (VM.getSavedProperty("jdk.internal.vm.ci.enabled") != null) {
            giveUp("the tool", "Graal's compiler takes every final static field for a constant");
        }
        Jni.initialise(SharedSecrets.getJavaLangAccess().defineClass(null, GUARD.replace('/', '.'), guard, null, null));
        Triggers.install();
        Libraries.install();
        // The handler must find loaded all that it needs for a class of the JDK, or it would be called for that too.
        rewrite(null, "java.lang.Object", null, 0, 0);
        Loaded.watch(Upcall.forEvent(Loading.class, "onClassFile",
            "(Ljava/lang/Class;Ljava/lang/ClassLoader;JLjava/security/ProtectionDomain;IJJJ)J"));
        Class<?> values = Slot.type("java.lang.ClassValue");
        if (!watchesValues) {
            try (InputStream in = values.getResourceAsStream("ClassValue.class")) {
                Jvmti.redefine(values, in.readAllBytes());
            }
        }
    }

    /** Handles the tool interface's event ClassFileLoadHook. */
    static long onClassFile(Class<?> redefined, ClassLoader loader, long name, ProtectionDomain domain, int size, long bytes,
        long newSize, long newBytes) {
        byte[] file;
        if (Scope.of(loader) == null) {
            file = isAccessor(name) ? null : passing(loader, Native.bytes(bytes, size));
        } else {
            String className = name == 0 ? "" : new String(Native.bytes(name), Libc.UTF_8).replace('/', '.');
            file = rewrite(loader, className, domain, bytes, size);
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

    /** Returns a class of one of the JDK's loaders as it is to be loaded, or null to leave it as it is. */
    private static byte[] rewrite(ClassLoader loader, String name, ProtectionDomain domain, long bytes, int size) {
        boolean ofJdk = JdkClasses.include(name);
        if (ofJdk && (name.equals("sun.misc.Unsafe") || name.equals("java.lang.ClassValue"))) {
            Rewritten watched = ask(Rewriter.WATCHED, Native.bytes(bytes, size), null);
            watchesValues |= name.equals("java.lang.ClassValue");
            return watched == null ? null : watched.file();
        }
        Scope scope = Scope.of(loader);
        boolean ofApplication = scope != Scope.BOOT && scope != Scope.PLATFORM;
        boolean ofTool = ofApplication || bootPathExtended && !name.startsWith("nailgun.host.");
        if (ofJdk ? !JdkClasses.startsAfresh(name) : !ofTool) {
            return null;
        }
        Rewritten rewritten = ask(Rewriter.LASTING, Native.bytes(bytes, size), scope.reference);
        if (rewritten == null || isLeftToJvm(rewritten)) {
            return null;
        }
        boolean isProxy = domain == null && name.contains("$Proxy");
        if (ofApplication && !ofJdk && !isProxy && !JdkClasses.isOnModulePath(name)
            && !ClassPath.current().gave(name)) {
            noteGenerated(loader, rewritten.name);
        }
        scope.add(rewritten.name, new Initialiser(rewritten, ofJdk));
        byte[] file = rewritten.file();
        for (Site site : rewritten.sites) {
            number(rewritten, file, site, scope.number(site));
        }
        return file;
    }

    /** Returns a passing class with guards, or null if it needs none. */
    static byte[] passing(ClassLoader loader, byte[] file) {
        Passing known = Passing.find(file);
        if (known == null) {
            Rewritten answer = ask(Rewriter.PASSING, file, null);
            if (answer == null) {
                return null;
            }
            known = Passing.keep(file, mayUseLasting(answer) ? answer : null);
        }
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
            number(rewritten, guarded, site, Sites.add(site.in(reference)));
        }
        if (rewritten.initialiser && reference != null) {
            GIVEN_INITIALISER.put(rewritten.name, reference);
        }
        return guarded;
    }

    /** While no class has been initialised by an earlier call, one without guards does no harm. */
    private static boolean isLeftToJvm(Rewritten rewritten) {
        return firstCall && !rewritten.inexact.isEmpty();
    }

    private static void number(Rewritten rewritten, byte[] file, Site site, int number) {
        for (int i = 0; i < 4; i++) {
            file[site.offset + i] = (byte) (number >> 24 - 8 * i);
        }
        if (number == Sites.NONE) {
            giveUp(rewritten.name, "the worker has too many guards");
        }
    }

    private static Rewritten ask(char mode, byte[] file, Reference<ClassLoader> loader) {
        try {
            Rewritten rewritten = rewriter.rewrite(mode, file, loader);
            // A file without a name is none that the JVM would take. A passing class may turn out to need no guards.
            boolean matters = !rewritten.name.isEmpty() && (mode != Rewriter.PASSING || !rewritten.hasFile());
            if (matters && !rewritten.inexact.isEmpty()) {
                giveUp(rewritten.name, rewritten.inexact);
            }
            for (String assignment : rewritten.assignments) {
                if (!JdkClasses.include(rewritten.name)) {
                    FixedProperties.noteInCode(assignment);
                }
            }
            return rewritten.hasFile() ? rewritten : null;
        } catch (IOException e) {
            giveUp("a class", e.getMessage());
            return null;
        }
    }

    private static void giveUp(String name, String reason) {
        Initialiser.admitUnguardedClass();
        if (inexact == null) {
            inexact = name + " cannot be made to start afresh, since " + reason;
        }
    }

    /** Returns why the tool's classes cannot serve two calls, or null. */
    static String inexact() {
        return inexact;
    }

    private static boolean mayUseLasting(Rewritten rewritten) {
        for (Site site : rewritten.sites) {
            // A field that it inherits may come from a lasting interface, by way of passing classes.
            if (mayLast(site.owner) || site.kind == Site.FIELD && site.owner.equals(rewritten.name)) {
                return true;
            }
        }
        return false;
    }

    static boolean mayLast(String name) {
        Boolean known = MAY_LAST.get(name);
        if (known == null) {
            String file = name.replace('.', '/') + ".class";
            known = !JdkClasses.include(name) && (JdkClasses.isOnModulePath(name) || Scope.application().find(name) != null
                || ClassPath.current().findResource(file) != null
                || bootPathExtended && BootLoader.findResource(file) != null);
            MAY_LAST.put(name, known);
        }
        return known;
    }

    /** Notes a class that the tool has made for a loader. In a lasting one, the next call could not make it again. */
    static void noteGenerated(ClassLoader loader, String name) {
        if (Scope.of(loader) != null) {
            ClassPath.current().outdate("the tool defined the class " + name + " in the system class loader");
            forgetPassing();
        }
    }

    /** Call it when other classes may have become lasting. */
    static void forgetPassing() {
        MAY_LAST.clear();
        Passing.forgetAll();
    }

    static boolean wasGivenInitialiser(Class<?> type) {
        Reference<ClassLoader> loader = GIVEN_INITIALISER.get(type.getName());
        return loader != null && loader.refersTo(type.getClassLoader());
    }

    static void endCall() {
        firstCall = false;
        GIVEN_INITIALISER.clear();
    }
}
