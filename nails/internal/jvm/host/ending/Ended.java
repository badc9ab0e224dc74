package nailgun.host.ending;

/** Thrown through a thread that a real exit would have ended where it stood. */
public class Ended extends Error {
    private static final long serialVersionUID = 1;

    public Ended() {
        super("the call has ended", null, false, false);
    }
}
