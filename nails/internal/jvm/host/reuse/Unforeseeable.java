package nailgun.host.reuse;

/** Says that the host cannot tell beforehand which classes a loader will define. */
final class Unforeseeable extends Exception {
    private static final long serialVersionUID = 1;

    Unforeseeable(String reason) {
        super(reason, null, false, false);
    }
}
