package nailgun.host.keep;

import java.io.InputStream;
import java.lang.ref.Reference;
import java.util.List;
import nailgun.host.call.Aftermath;
import nailgun.host.call.StatePolicy;
import nailgun.host.call.Worker;
import nailgun.host.classes.ClassPath;
import nailgun.host.classes.Stale;
import nailgun.host.ending.EndingRules;
import nailgun.host.ending.Exit;
import nailgun.host.ending.Leftovers;
import nailgun.host.process.Heap;
import nailgun.host.process.Settings;
import nailgun.host.process.SystemProperties;
import nailgun.host.wire.Call;
import nailgun.host.wire.Link;
import nailgun.host.wire.SetUp;

/** Lets static fields live on between calls, together with what the main class's static initialiser has set up. */
public final class KeepingPolicy implements StatePolicy {
    private final Worker worker;
    /** Whether the worker was started for one main class. */
    private final boolean hasTool;
    private final ClassPath classPath;
    private final KeptInput input;

    // These note how the JVM is once the tool has been found.
    private SystemProperties properties;
    private KeptState state;
    private Heap heap;
    private Settings settings;
    /** The JVM's defaults as the main class's static initialiser left them, until tidying takes them over. */
    private volatile Settings initialised;

    public KeepingPolicy(Worker worker, SetUp setUp) {
        this.worker = worker;
        hasTool = setUp.tool != null;
        classPath = new ClassPath(worker.loaders, worker.archives, setUp.classPath, true);
        input = new KeptInput(worker.streams);
        worker.loaded.watch(0);
    }

    @Override
    public EndingRules endingRules() {
        return new KeepingRules();
    }

    @Override
    public ClassPath classPath() {
        return classPath;
    }

    @Override
    public void toolFound() {
        properties = new SystemProperties();
        state = new KeptState(worker.loaded);
        heap = Heap.withoutLimit();
        settings = new Settings();
    }

    @Override
    public void preloaded() {
        // There is nothing to reset.
    }

    /** Calls that share this worker have the same class path, or links to the same files. */
    @Override
    public Stale follow(Call call) {
        Stale stale = worker.archives.whyStale();
        return stale != null ? stale : classPath.whyStale();
    }

    @Override
    public void prepare(Call call, String directory) {
        properties.install(new KeptProperties(properties.forCall(directory, call.properties), properties.initial));
        settings.restore();
    }

    @Override
    public InputStream standardInput() {
        return input.open();
    }

    @Override
    public void initialise(Class<?> mainClass) {
        // The JVM does it, once.
    }

    @Override
    public void mainClassInitialised() {
        if (hasTool) {
            initialised = new Settings();
        }
    }

    @Override
    public void mainFailed(LinkageError error, Exit exit) {
        exit.spoil("the tool died of " + error.getClass().getName());
    }

    @Override
    public String objection(Aftermath aftermath) {
        return aftermath.hadSecurityManager ? "the tool set a SecurityManager" : null;
    }

    @Override
    public void beforeThreadsEnd(Aftermath aftermath, boolean anyFrozen) {
        if (worker.descriptors.sawChannel() && anyFrozen) {
            // Nothing but closing a socket or a pipe gets a thread out of reading it.
            aftermath.exit.spoil("the tool left threads running with a socket or a pipe open");
        } else if (worker.signals.changed()) {
            aftermath.exit.spoil("the tool set a signal handler");
        }
    }

    @Override
    public boolean afterThreadsEnd(Aftermath aftermath) {
        for (Reference<?> lock : worker.descriptors.unlock()) {
            aftermath.leftovers.mustBeGarbage(lock.get(), "the tool left a file locked");
        }
        return worker.descriptors.sawNoticeable();
    }

    @Override
    public void tidy(Aftermath aftermath) throws InterruptedException {
        if (initialised != null) {
            settings = initialised;
            initialised = null;
        }
        worker.loaded.takeLoaders();
        accountForStreams(aftermath.leftovers);
        settings.restore();
        if (!worker.archives.forgetUrls().isEmpty()) {
            worker.descriptors.collect();
        }
        aftermath.leftovers.judge();
        if (worker.descriptors.needCollecting()) {
            worker.descriptors.collect();
            aftermath.exit.spoil(worker.descriptors.objection());
        }
        aftermath.exit.spoil(state.check());
        aftermath.exit.spoil(heap.check());
    }

    /** This is a method of its own so that no local variable refers to a stream while the leftovers are judged. */
    private void accountForStreams(Leftovers leftovers) {
        for (Object stream : worker.streams.replaceClosed(settings)) {
            leftovers.mustBeGarbage(stream, "the tool keeps a standard output stream that it has closed");
        }
        input.account(leftovers);
    }

    @Override
    public void workAhead(Link link) {
        // The next call finds all as this one has left it.
    }

    @Override
    public void adviseSuccessor(List<String> fields) {
        // The names of the loaded classes are all that it needs.
    }

    @Override
    public void forgetCall() {
        input.forget();
    }
}
