package nailgun.host;

import jdk.internal.vm.annotation.Hidden;

/** A call's main thread. Its own frames are hidden, so a stack trace ends at the tool's main method. */
final class MainThread extends Thread {
    private static final int STOCK_CRASH = 899;

    /** The exit code, if the tool does not exit by itself. */
    volatile int code;
    /** The JVM's defaults as the main class's static initialiser left them. */
    volatile Settings initialised;

    private final Entry entry;
    private final Exit exit;
    private final Object argument;

    MainThread(Entry entry, Exit exit, Object argument) {
        super(Threads.MAIN, "main");
        setDaemon(false);
        this.entry = entry;
        this.exit = exit;
        this.argument = argument;
    }

    @Hidden
    @Override
    public void run() {
        if (exit.stock()) {
            exit.claimThread();
        }
        try {
            long id = entry.initialise();
            initialised = Host.keepsState() ? new Settings() : null;
            entry.run(id, argument);
        } catch (Exit.Ended e) {
            return;
        } catch (Throwable e) {
            code = exit.stock() ? STOCK_CRASH : 1;
            String reason = "the tool died of " + e.getClass().getName();
            if (e instanceof OutOfMemoryError || e instanceof LinkageError && Host.keepsState()) {
                exit.spoil(reason);
            } else if (e instanceof LinkageError && !(e instanceof ExceptionInInitializerError)) {
                // The JVM remembers a class that it could not link, and would give a shorter account the next time.
                ClassPath.current().outdate(reason);
            }
            throw e;
        }
    }
}
