package nailgun.host.call;

import jdk.internal.vm.annotation.Hidden;
import nailgun.host.ending.Ended;
import nailgun.host.ending.Exit;
import nailgun.host.ending.Exits;
import nailgun.host.sys.Threads;

/** A call's main thread. Its own frames are hidden, so a stack trace ends at the tool's main method. */
public final class MainThread extends Thread {
    /** The exit code with which the stock server reports an exception. */
    private static final int STOCK_CRASH = 899;

    private final Entry entry;
    private final Object argument;
    private final Exit exit;
    private final Exits exits;
    private final StatePolicy policy;
    private volatile int code;

    MainThread(Entry entry, Object argument, Exit exit, Exits exits, StatePolicy policy) {
        super(Threads.MAIN, "main");
        setDaemon(false);
        this.entry = entry;
        this.argument = argument;
        this.exit = exit;
        this.exits = exits;
        this.policy = policy;
    }

    /** Returns the exit code of a tool that does not exit by itself. */
    public int code() {
        return code;
    }

    @Hidden
    @Override
    public void run() {
        if (exit.stock) {
            exits.claimThread(exit);
        }
        try {
            policy.initialise(entry.type());
            long method = entry.resolve();
            policy.mainClassInitialised();
            entry.run(method, argument);
        } catch (Ended e) {
            return;
        } catch (Throwable e) {
            code = exit.stock ? STOCK_CRASH : 1;
            if (e instanceof OutOfMemoryError) {
                exit.spoil("the tool died of " + e.getClass().getName());
            } else if (e instanceof LinkageError error) {
                policy.mainFailed(error, exit);
            }
            throw e;
        }
    }
}
