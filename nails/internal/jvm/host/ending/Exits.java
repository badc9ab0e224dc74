package nailgun.host.ending;

/** Knows which call a thread ends if it exits. Only the calls of stock nails overlap. */
public final class Exits {
    /** The call of a stock nail that a thread stems from, if any. */
    private final ThreadLocal<Exit> origin = new InheritableThreadLocal<>();
    private volatile Exit latest;

    /** Returns the exit of a new call, for which the current thread will wait. */
    public Exit beginCall(boolean stock) {
        Exit exit = new Exit(stock);
        latest = exit;
        return exit;
    }

    /** Makes the current thread, and those that it starts, unable to end any other call. */
    public void claimThread(Exit exit) {
        origin.set(exit);
    }

    /** Returns the call that has claimed this thread, or else the latest call. Before the first call it returns null. */
    public Exit current() {
        Exit claimed = origin.get();
        return claimed != null ? claimed : latest;
    }
}
