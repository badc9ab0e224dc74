package nailgun.host.call;

import java.io.InputStream;
import java.util.List;
import nailgun.host.classes.ClassPath;
import nailgun.host.classes.Stale;
import nailgun.host.ending.EndingRules;
import nailgun.host.ending.Exit;
import nailgun.host.wire.Call;
import nailgun.host.wire.Link;

/**
 * What becomes of static state between calls: it is reset, or it is kept. The methods stand in the order in which they
 * are called. Making a policy starts its watch over class loading, so the tool must have loaded nothing by then.
 */
public interface StatePolicy {
    EndingRules endingRules();

    ClassPath classPath();

    /** The tool's main class has been loaded. The JVM is now as each call is to find it. */
    void toolFound();

    /** The classes that the last worker needed have been loaded ahead, or a call has cut that short. */
    void preloaded();

    /** Catches up with the files and options that have changed. Returns why that takes a new worker, or null. */
    Stale follow(Call call) throws InterruptedException;

    /** Gives a call its system properties, and the JVM's defaults. */
    void prepare(Call call, String directory);

    /** Returns what is to lie under the call's System.in. */
    InputStream standardInput();

    /** Runs on the main thread, before the JVM initialises the main class. It must leave no frame in a stack trace. */
    void initialise(Class<?> mainClass);

    /** Runs on the main thread, between the main class's initialiser and its main method. */
    void mainClassInitialised();

    /** The main thread is dying of an error in linking or initialising a class. */
    void mainFailed(LinkageError error, Exit exit);

    /** The call has ended. It still has its streams, and its daemon threads still run. */
    default void toolEnded() {
    }

    /** Returns why the worker is spoiled whatever tidying would do, or null. The call's threads are frozen. */
    String objection(Aftermath aftermath);

    /** The descriptors have been listed. The call's threads are still frozen, so this must take no lock. */
    void beforeThreadsEnd(Aftermath aftermath, boolean anyFrozen);

    /** Tells whether tidying may still spoil the worker, or free what the caller could notice, and so comes first. */
    boolean afterThreadsEnd(Aftermath aftermath);

    /** Makes the worker fit for the next call, or spoils it. No thread of the call is running. */
    void tidy(Aftermath aftermath) throws InterruptedException;

    /** Uses the time until a message comes to make the next call quicker. */
    void workAhead(Link link);

    /** Returns what the server's log should say of the calls since this was last asked. */
    default List<String> takeNotes() {
        return List.of();
    }

    /** Adds to a spoiled worker's last message, as names and values in turn, what the next worker should know. */
    void adviseSuccessor(List<String> fields);

    /** Stock nails have run, and what they have left is their own affair. */
    void forgetCall();
}
