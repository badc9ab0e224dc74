package nailgun.host.reset;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import jdk.internal.misc.VM;
import nailgun.host.classes.JdkClasses;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Upcall;

/**
 * The JVM's options as the current caller gave them. Calls that share a worker may give other values to the tool's own
 * system properties, and the server adds options for the host.
 */
final class Options {
    private static final Class<?> MANAGEMENT =
        JdkClasses.hasModule("java.management") ? Slot.type("sun.management.VMManagementImpl") : null;
    private static final Slot INSTANCE =
        MANAGEMENT == null ? null : Slot.ofStatic(Slot.type("sun.management.ManagementFactoryHelper"), "jvm");
    private static final Slot REMEMBERED = MANAGEMENT == null ? null : Slot.of(MANAGEMENT, "vmArgs");

    private final String[] ofHost;
    private final FixedProperties fixed;
    /** The current call's definitions, each as it follows -D, by the property's name. */
    private volatile Map<String, String> definitions = Map.of();

    Options(String[] ofHost, FixedProperties fixed) {
        this.ofHost = ofHost;
        this.fixed = fixed;
    }

    /** Stands in for what RuntimeMXBean.getInputArguments reads. A tool may start another JVM with that. */
    void install() {
        if (MANAGEMENT != null) {
            Jni.bind(MANAGEMENT, "getVmArguments0", "()[Ljava/lang/String;",
                Upcall.before(0, this, "list", "()Ljava/lang/Object;"));
        }
    }

    private Object list() {
        return asCallerGave(VM.getRuntimeArguments());
    }

    /** Takes the options with which the worker was started. */
    String[] asCallerGave(String[] ofWorker) {
        List<String> options = new ArrayList<>(List.of(ofWorker));
        for (String option : ofHost) {
            options.remove(option);
        }
        for (int i = 0; i < options.size(); i++) {
            String own = options.get(i).startsWith("-D") ? definitions.get(nameOf(options.get(i).substring(2))) : null;
            if (own != null) {
                options.set(i, "-D" + own);
            }
        }
        return options.toArray(new String[0]);
    }

    private static String nameOf(String definition) {
        return definition.substring(0, definition.indexOf('=') < 0 ? definition.length() : definition.indexOf('='));
    }

    /** Takes a call's definitions, and returns why they need a new worker, or null. */
    String follow(String[] given) {
        Map<String, String> next = new HashMap<>();
        for (String definition : given) {
            String name = nameOf(definition);
            next.put(name, definition);
            if (fixed.has(name) && !definition.equals(definitions.get(name))) {
                return "the property " + name + " changed, which the JDK reads only once";
            }
        }
        definitions = next;
        Object management = INSTANCE == null ? null : INSTANCE.get(null);
        if (management != null) {
            REMEMBERED.set(management, null);
        }
        return null;
    }
}
