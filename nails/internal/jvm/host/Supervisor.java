package nailgun.host;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/** Runs calls one after another, and after each makes the process fit for the next or says why it is not. */
final class Supervisor {
    final Streams streams;
    private final Environment environment;
    /** The tool, or null if each call names a class. */
    private Entry tool;
    /** Why the worker serves only one call, or null. */
    private final String once;
    private final String[] expected;

    private final SystemProperties properties = new SystemProperties();
    private final Signals signals = new Signals();
    private final KeptState kept = Host.keepsState() ? new KeptState() : null;
    private final Descriptors descriptors;
    private final Heap heap = new Heap();
    private Settings settings = new Settings();

    Supervisor(Streams streams, Environment environment, Entry tool, Message setUp) {
        this.streams = streams;
        this.environment = environment;
        this.tool = tool;
        once = setUp.has("once") ? setUp.strings("once")[0] : null;
        expected = setUp.strings("class");
        if (Stamp.of("/dev/null").type == Stamp.ABSENT) {
            throw new UnsupportedOperationException("statx does not work here, so changed files would go unnoticed");
        }
        descriptors = new Descriptors();
        Threads.becomeSupervisor();
    }

    /** Returns when the worker is unfit or the server has gone. */
    void serve(Link link) throws IOException, InterruptedException {
        link.send("ready", Integer.toString(Libc.pid()));
        preload(link);
        if (tool == null) {
            new Classes(this).serve(link);
            return;
        }
        String spoiled = null;
        for (Call call = link.receiveCall(); call != null; call = link.receiveCall()) {
            spoiled = spoiled != null ? spoiled : follow(call);
            if (spoiled != null) {
                link.send("stale", "", "declined", spoiled);
                return;
            }
            if (prepare(link, call)) {
                spoiled = run(link, call, tool, null);
            } else {
                call.close();
            }
        }
    }

    /** Loads what the last worker needed, until a call comes. */
    private void preload(Link link) {
        for (int i = 0; i < expected.length && !link.hasNews(0); i++) {
            Loaded.preload(expected[i]);
        }
        if (kept == null) {
            Initialiser.resetAll();
        }
    }

    /** Catches up with the files that have changed, and returns why that takes a new worker, or null. */
    String follow(Call call) throws InterruptedException {
        if (Archives.otherChanged() != null && kept == null) {
            // It may be open only because its owner is garbage.
            descriptors.collect();
        }
        String changed = Archives.otherChanged();
        String reason = changed != null ? changed + " changed" : ClassPath.follow(call.classPath);
        if (reason == null && kept == null) {
            reason = FixedProperties.conflict(call.args);
            reason = reason != null ? reason : Options.follow(call.definitions);
        }
        if (reason == null && tool != null) {
            try {
                tool = tool.current();
            } catch (ReflectiveOperationException | LinkageError | SecurityException e) {
                return "the main class changed";
            }
        }
        return reason;
    }

    /** Sets up all but the streams, or declines the call and returns false. */
    boolean prepare(Link link, Call call) throws IOException {
        String directory = environment.enter(call.directory);
        if (directory == null) {
            link.send("declined", "the worker cannot enter the caller's directory");
            return false;
        }
        Libc.umask(call.umask);
        environment.set(call.environment);
        properties.restore(directory, call.properties);
        settings.restore();
        return true;
    }

    /** Runs a main method, and returns why the worker is spoiled, or null. The action, if any, runs before the answer. */
    String run(Link link, Call call, Entry entry, Runnable onAnswer) throws IOException, InterruptedException {
        Demand demand = new Demand(link, call);
        streams.attach(call);
        streams.openInput(demand);
        call.close();
        Exit exit = new Exit(false);
        link.send("began", Integer.toString(Libc.pid()));
        System.err.writeBytes(call.preamble);
        demand.watch();
        int code = runMain(call, entry, exit);
        if (JdkState.removeSecurityManager() && kept != null) {
            exit.spoil("the tool set a SecurityManager");
        }
        demand.end();
        Leftovers leftovers = new Leftovers(exit);
        // Whatever may spoil the worker comes first, so that the server can start another at once.
        boolean tidyFirst = release(exit, leftovers) || FixedProperties.inDoubt(call.args);
        if (tidyFirst) {
            tidy(call, exit, leftovers);
        }
        if (onAnswer != null) {
            onAnswer.run();
        }
        answer(link, code, exit.spoiled());
        if (!tidyFirst) {
            tidy(call, exit, leftovers);
        }
        environment.leave();
        return exit.spoiled();
    }

    private int runMain(Call call, Entry entry, Exit exit) {
        MainThread main = new MainThread(entry, exit, call.args);
        main.start();
        Threads.awaitNonDaemons(exit);
        if (!exit.begun()) {
            shutDown(exit, main.code);
        }
        int code = exit.await();
        if (kept != null && tool != null && main.initialised != null) {
            settings = main.initialised;
        }
        return code;
    }

    /** Hooks are run by another thread, since one of them may halt and leave the others hanging. */
    private static void shutDown(Exit exit, int code) {
        if (Hooks.none()) {
            exit.shutDown(code);
            return;
        }
        Thread closer = new Thread(Threads.SYSTEM, "DestroyJavaVM") {
            @Override
            public void run() {
                exit.shutDown(code);
            }
        };
        closer.setDaemon(false);
        closer.start();
        exit.await();
        if (exit.endedBy(closer)) {
            Threads.join(closer, 0);
        }
    }

    /** Ends the threads and frees what another process could notice. Tells whether the answer must wait for the rest. */
    private boolean release(Exit exit, Leftovers leftovers) {
        Strays strays = new Strays(exit);
        streams.release();
        exit.spoil(once != null ? once : Loading.inexact());
        if (Libc.hasChildren()) {
            exit.spoil("a child process outlived the call");
        } else if (Threads.mainGroupIsDaemon()) {
            exit.spoil("the tool made the main thread group a daemon, which ends with its last thread");
        } else if (Loaded.hasAgent() && kept == null) {
            exit.spoil("the tool attached an agent, which can change any class");
        }
        if (exit.spoiled() != null) {
            return false;
        }
        boolean noticeable = descriptors.anyNoticeable();
        if (kept == null) {
            Initialiser.close();
            if (descriptors.sawChannel() && Threads.anyNewService()) {
                exit.spoil("a thread of the JDK was left with a socket or a pipe open");
            }
            descriptors.disarm();
        } else if (descriptors.sawChannel() && strays.anyFrozen()) {
            // Nothing but closing it gets a thread out of reading one.
            exit.spoil("the tool left threads running with a socket or a pipe open");
        } else if (signals.changed()) {
            exit.spoil("the tool set a signal handler");
        }
        strays.fence();
        strays.end(leftovers);
        if (exit.spoiled() == null) {
            descriptors.unlock(leftovers);
        }
        return kept == null ? leftovers.any() || Libraries.any() : noticeable;
    }

    private static void answer(Link link, int code, String spoiled) throws IOException {
        List<String> fields = new ArrayList<>(List.of("exit", Integer.toString(code)));
        if (spoiled == null) {
            link.send(fields.toArray(new String[0]));
            return;
        }
        fields.addAll(List.of("spoiled", spoiled));
        if (Loading.inexact() != null) {
            fields.addAll(List.of("inexact", Loading.inexact()));
        }
        for (String name : FixedProperties.changedAndFixed()) {
            fields.addAll(List.of("property", name));
        }
        for (Object name : Loaded.names()) {
            fields.add("class");
            fields.add((String) name);
        }
        link.send(fields.toArray(new String[0]));
        Libc.exit(0);
    }

    private void tidy(Call call, Exit exit, Leftovers leftovers) throws InterruptedException {
        if (exit.spoiled() != null) {
            return;
        }
        Hooks.reset();
        List<ClassLoader> loaders = Loaded.takeLoaders();
        if (kept == null) {
            startAfresh(exit, loaders);
        } else {
            streams.account(leftovers, settings);
            Input.account(leftovers);
        }
        loaders.clear();
        settings.restore();
        exit.spoil(FixedProperties.endCall(call.args));
        if (Archives.forgetUrls() && kept != null) {
            descriptors.collect();
        }
        leftovers.judge();
        exit.spoil(descriptors.close());
        exit.spoil(kept == null ? null : kept.check());
        exit.spoil(heap.check());
    }

    private void startAfresh(Exit exit, List<ClassLoader> loaders) {
        Finalisers.drop();
        if (signals.changed() || Libraries.any()) {
            signals.restore();
        }
        if (Libraries.any()) {
            environment.forget();
            exit.spoil(Libraries.unloadAll(loaders));
        }
        JdkState.putBack();
        Threads.resetGroups();
        RelinkedSite.unlinkAll();
        ClassCaches.clear(Loaded.lasting());
        Loading.endCall();
        Initialiser.resetAll();
        Threads.noteServices();
        if (Scope.application() != Scope.FIRST && Loaded.jdkInApplicationLoader()) {
            exit.spoil("the tool used one of the JDK's tools after its classes had changed");
        }
    }

    /** Lets all that is there now outlive calls, when the last of some stock nails has returned. */
    void adoptAll() {
        Input.forget();
        Archives.forgetUrls();
        Threads.adoptAll();
        descriptors.adoptAll();
        environment.leave();
    }
}
