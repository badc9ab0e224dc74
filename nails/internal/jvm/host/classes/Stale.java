package nailgun.host.classes;

/** Why a worker cannot give a call what a new JVM would. */
public final class Stale {
    public final String reason;
    /** The file whose change is the reason, or null. */
    public final String file;

    private Stale(String reason, String file) {
        this.reason = reason;
        this.file = file;
    }

    /** Returns null for no file. */
    public static Stale ofFile(String file) {
        return file == null ? null : new Stale(file + " changed", file);
    }

    /** Returns null for no reason. */
    public static Stale because(String reason) {
        return reason == null ? null : new Stale(reason, null);
    }
}
