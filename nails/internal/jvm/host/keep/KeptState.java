package nailgun.host.keep;

import java.io.File;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutorService;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.process.JdkState;
import nailgun.host.sys.DeclaredField;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;

/** Looks for state in static fields that is known to break the next call. */
final class KeptState {
    private static final List<String> JDK_DOMAINS = List.of("JMImplementation", "java.lang", "java.nio",
        "java.util.logging", "com.sun.management", "jdk.management", "jdk.management.jfr");

    private final LoadedClasses loaded;
    private final List<Slot> temporaries = List.of(
        Slot.ofStatic(Slot.type("java.io.File$TempDirectory"), "tmpdir", "TMPDIR"),
        Slot.ofStatic(Slot.type("java.nio.file.TempFileHelper"), "tmpdir"));
    private final File temporary = new File(System.getProperty("java.io.tmpdir"));
    private final Slot beanServer = !JdkClasses.hasModule("java.management") ? null
        : Slot.ofStatic(Slot.type("java.lang.management.ManagementFactory"), "platformMBeanServer");

    /** The static fields that may refer to a thread pool. */
    private final List<DeclaredField> fields = new ArrayList<>();
    private List<Class<?>> uninitialised = new ArrayList<>();
    private int classesSeen;

    KeptState(LoadedClasses loaded) {
        this.loaded = loaded;
        if (JdkClasses.hasModule("java.logging")) {
            Methods.initialise(Logging.class);
        }
    }

    /** Returns why the worker is spoiled, or null. */
    String check() {
        String reason = checkJdk();
        return reason != null ? reason : checkClasses();
    }

    private String checkJdk() {
        for (Slot slot : temporaries) {
            Object fixed = slot.get(null);
            if (fixed != null && !temporary.equals(new File(fixed.toString()))) {
                return "the tool changed java.io.tmpdir";
            }
        }
        Object server = beanServer == null ? null : beanServer.get(null);
        if (server != null) {
            long domains = Methods.of(server.getClass(), "getDomains", "()[Ljava/lang/String;");
            if (!JDK_DOMAINS.containsAll(List.of((String[]) Jni.object(Jni.CALL_OBJECT, server, domains, null, null)))) {
                return "the tool left an MBean registered";
            }
        }
        if (JdkState.hasOpenZip()) {
            return "the tool left a zip file system open";
        }
        return JdkState.hasUrlFactory() ? "the tool set a URLStreamHandlerFactory" : null;
    }

    /** Looks for a class that failed to initialise, and a pool that was shut down, as by Clojure's shutdown-agents. */
    private String checkClasses() {
        List<Class<?>> candidates = uninitialised;
        List<Class<?>> lasting = loaded.lasting();
        candidates.addAll(lasting.subList(classesSeen, lasting.size()));
        classesSeen = lasting.size();
        uninitialised = new ArrayList<>(candidates.size());
        for (Class<?> type : candidates) {
            int status = Jvmti.status(type);
            if ((status & Jvmti.CLASS_ERROR) != 0) {
                return "the class " + type.getName() + " failed to initialise";
            } else if ((status & Jvmti.CLASS_INITIALISED) == 0) {
                uninitialised.add(type);
                continue;
            }
            fields.addAll(Jvmti.staticFields(type, "Ljava/util/concurrent/"));
        }
        for (DeclaredField field : fields) {
            if (field.get(null) instanceof ExecutorService pool && pool.isShutdown()) {
                return "the tool shut down a thread pool in a static field of " + field.owner.getName();
            }
        }
        return null;
    }
}
