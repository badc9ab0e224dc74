package nailgun.host.call;

import java.io.BufferedInputStream;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import nailgun.host.classes.Stale;
import nailgun.host.ending.Ending;
import nailgun.host.ending.Exit;
import nailgun.host.ending.Strays;
import nailgun.host.process.DeferredInput;
import nailgun.host.process.Heap;
import nailgun.host.process.JdkState;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Threads;
import nailgun.host.wire.Call;
import nailgun.host.wire.Link;

/** Runs calls one after another, and after each makes the process fit for the next or tells the server why it is not. */
public final class Runner {
    /** How long a worker is idle before it gives memory back. Calls that follow each other closely do not pay for that. */
    private static final int REST_MILLIS = 2000;
    /** How many bytes are summed after a call even if the next is waiting, and how many the opening of a file counts as. */
    private static final long LEAST_SUMMED = 1 << 20;
    private static final long FILE_COST = 16 << 10;

    private final Worker worker;
    private final StatePolicy policy;
    private final Ending ending;

    /** Takes the process as it is now for the one that each call is to find. The current thread is to run the calls. */
    public Runner(Worker worker, StatePolicy policy, Ending ending) {
        this.worker = worker;
        this.policy = policy;
        this.ending = ending;
        policy.toolFound();
        worker.descriptors.adoptAll();
        ending.threads.becomeRunner();
    }

    /** Loads the classes that the last worker needed, until a call comes. */
    public void preload(Link link, String[] classes) {
        for (int i = 0; i < classes.length && !link.hasNews(0); i++) {
            worker.loaded.preload(classes[i]);
        }
        policy.preloaded();
    }

    /** Serves the calls of one tool. Returns when the worker is unfit or the server has gone. */
    public void serve(Link link, Entry tool) throws IOException, InterruptedException {
        Stale stale = null;
        for (Call call = awaitCall(link); call != null; call = awaitCall(link)) {
            if (stale == null) {
                stale = follow(call);
            }
            if (stale == null && !tool.follow(worker.loaders.application())) {
                stale = Stale.because("the main class changed");
            }
            if (stale != null) {
                link.declineAsStale(stale.reason, stale.file);
                return;
            }
            if (!prepare(link, call)) {
                worker.received.close(call.streams);
            } else if (link.begin(false)) {
                stale = Stale.because(run(link, call, tool, null));
                if (stale == null) {
                    policy.workAhead(link);
                    sumFiles(link);
                }
            } else {
                return;
            }
        }
    }

    private Call awaitCall(Link link) throws IOException {
        if (!link.hasNews(REST_MILLIS)) {
            Heap.giveBack();
        }
        return link.receiveCall();
    }

    /** Works out checksums of the class path's files, while no call is waiting. */
    private void sumFiles(Link link) {
        long bytes = 0;
        while (bytes < LEAST_SUMMED || !link.hasNews(0)) {
            long size = policy.classPath().sumNext();
            if (size < 0) {
                return;
            }
            bytes += size + FILE_COST;
        }
    }

    /** Catches up with the files that have changed, and returns why that takes a new worker, or null. */
    public Stale follow(Call call) throws InterruptedException {
        return policy.follow(call);
    }

    /** Sets up all but the streams, or declines the call and returns false. */
    public boolean prepare(Link link, Call call) throws IOException {
        String directory = worker.environment.enter(call.directory);
        if (directory == null) {
            link.send("declined", "the worker cannot enter the caller's directory");
            return false;
        }
        Libc.umask(call.umask);
        worker.environment.set(call.environment);
        policy.prepare(call, directory);
        return true;
    }

    /** Runs a call that has begun. Returns why the worker is spoiled, or null. The action, if any, precedes the answer. */
    public String run(Link link, Call call, Entry entry, Runnable onAnswer) throws IOException, InterruptedException {
        DeferredInput input = new DeferredInput(link, call, worker.loaded);
        worker.streams.attach(call);
        System.setIn(new BufferedInputStream(input.askingBefore(policy.standardInput())));
        worker.received.close(call.streams);
        Exit exit = worker.exits.beginCall(false);
        System.err.writeBytes(call.preamble);
        input.watch();
        int code = runMain(call, entry, exit);
        Aftermath aftermath = new Aftermath(call, exit, ending.threads, JdkState.removeSecurityManager());
        input.end();
        policy.toolEnded();
        // Whatever may spoil the worker comes before the answer, so that the server can start another at once.
        boolean tidyFirst = release(aftermath);
        if (tidyFirst) {
            tidy(aftermath);
        }
        if (onAnswer != null) {
            onAnswer.run();
        }
        answer(link, code, exit.spoiled());
        if (!tidyFirst) {
            tidy(aftermath);
        }
        worker.environment.leave();
        return exit.spoiled();
    }

    public MainThread startMain(Entry entry, Object argument, Exit exit) {
        MainThread main = new MainThread(entry, argument, exit, worker.exits, policy);
        main.start();
        return main;
    }

    private int runMain(Call call, Entry entry, Exit exit) {
        MainThread main = startMain(entry, call.args, exit);
        ending.threads.awaitNonDaemons(exit);
        if (!exit.begun()) {
            ending.endWithoutExit(exit, main.code());
        }
        return exit.await();
    }

    /** Ends the threads and frees what another process could notice. Tells whether the answer must wait for tidying. */
    private boolean release(Aftermath aftermath) {
        Exit exit = aftermath.exit;
        Strays strays = ending.freeze(exit);
        worker.streams.release();
        exit.spoil(policy.objection(aftermath));
        if (Libc.hasChildren()) {
            exit.spoil("a child process outlived the call");
        } else if (Threads.mainGroupIsDaemon()) {
            exit.spoil("the tool made the main thread group a daemon, which ends with its last thread");
        }
        if (exit.spoiled() != null) {
            return false;
        }
        worker.descriptors.look();
        policy.beforeThreadsEnd(aftermath, strays.anyFrozen());
        strays.fence();
        strays.end(aftermath.leftovers);
        if (exit.spoiled() == null) {
            exit.spoil(worker.loaded.findFailed(strays.anyStopped()));
        }
        return exit.spoiled() == null && policy.afterThreadsEnd(aftermath);
    }

    private void tidy(Aftermath aftermath) throws InterruptedException {
        if (aftermath.exit.spoiled() == null) {
            ending.hooks.reset();
            policy.tidy(aftermath);
        }
    }

    /** Sends the exit code. A spoiled worker adds what its successor should know, and ends. */
    private void answer(Link link, int code, String spoiled) throws IOException {
        List<String> fields = new ArrayList<>(List.of("exit", Integer.toString(code)));
        for (String note : policy.takeNotes()) {
            fields.addAll(List.of("note", note));
        }
        if (spoiled == null) {
            link.send(fields.toArray(new String[0]));
            return;
        }
        fields.addAll(List.of("spoiled", spoiled));
        policy.adviseSuccessor(fields);
        for (Object name : worker.loaded.names()) {
            fields.add("class");
            fields.add((String) name);
        }
        link.send(fields.toArray(new String[0]));
        Libc.exit(0);
    }

    /** Lets all that is there now outlive calls, when the last of some stock nails has returned. */
    public void adoptAll() {
        policy.forgetCall();
        worker.archives.forgetUrls();
        ending.threads.adoptAll();
        worker.descriptors.adoptAll();
        worker.environment.leave();
    }
}
