package nailgun.host.reset;

import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.List;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.call.Aftermath;
import nailgun.host.call.StatePolicy;
import nailgun.host.call.Worker;
import nailgun.host.classes.ClassPath;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.Stale;
import nailgun.host.ending.EndingRules;
import nailgun.host.ending.Exit;
import nailgun.host.guards.Guarding;
import nailgun.host.process.Heap;
import nailgun.host.process.JdkState;
import nailgun.host.process.Settings;
import nailgun.host.process.SystemProperties;
import nailgun.host.reuse.ReusedLoaders;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Stamp;
import nailgun.host.sys.Threads;
import nailgun.host.wire.Call;
import nailgun.host.wire.Link;
import nailgun.host.wire.SetUp;

/**
 * Gives each call the static state of a new JVM. A worker that serves only one call has this policy too, but its classes
 * are not rewritten.
 */
public final class ResettingPolicy implements StatePolicy {
    private static final boolean HAS_LOGGING = JdkClasses.hasModule("java.logging");
    private static final String SAW_PACKAGES = "the tool asks which packages have been loaded";

    private final Worker worker;
    /** Why the worker serves only one call, or null. */
    private final String once;
    private final ClassPath classPath;
    private final Guarding guarding;
    private final ReusedLoaders reused;
    private final Libraries libraries;
    private final SystemLoader systemLoader;
    private final FixedProperties fixed;
    private final Options options;
    private final JdkStatics statics;
    private final ModuleChanges modules;
    private final Growth growth = new Growth();
    /** Null until a call has used fonts. */
    private InstalledFonts fonts;
    /** The environment of the last call, and when that began, in nanoseconds since 1970. */
    private byte[][] environment;
    private long callBegan;

    // These note how the JVM is once the tool has been found.
    private JdkState jdk;
    private SystemProperties properties;
    private Settings settings;
    private Heap heap;
    private LastingThreads threads;

    /** The class file is that of Guard, as Pack has renamed it. */
    public ResettingPolicy(Worker worker, SetUp setUp, byte[] guardClass) throws IOException {
        Methods.initialiseAll(ClassCaches.class, Finalisers.class, ModuleChanges.class);
        this.worker = worker;
        once = setUp.once;
        classPath = new ClassPath(worker.loaders, worker.archives, setUp.classPath, false);
        PropertyChanges changes = new PropertyChanges(List.of(setUp.expectedProperties));
        fixed = new FixedProperties(changes, worker.loaded, worker.freezer);
        options = new Options(setUp.ownOptions, fixed);
        guarding = new Guarding(setUp, classPath, worker.loaded, worker.exits, fixed);
        reused = new ReusedLoaders(guarding, classPath, worker.loaders, worker.loaded, setUp.reusesLoaders);
        libraries = new Libraries(guarding, worker.loaders, reused);
        systemLoader = new SystemLoader(classPath, worker.loaders, worker.loaded, guarding, reused, growth);
        modules = new ModuleChanges(worker.loaders, reused);
        statics = new JdkStatics(worker.loaded);
        options.install();
        if (setUp.rewriterSocket >= 0) {
            worker.fence.allowWriting(setUp.rewriterSocket);
            libraries.install();
            guarding.start(guardClass, reused);
        } else {
            worker.loaded.watch(0);
        }
    }

    @Override
    public EndingRules endingRules() {
        return new ResettingRules();
    }

    @Override
    public ClassPath classPath() {
        return classPath;
    }

    @Override
    public void toolFound() {
        if (HAS_LOGGING) {
            Methods.initialise(Levels.class);
        }
        modules.install();
        jdk = new JdkState();
        properties = new SystemProperties();
        heap = Heap.withRoomForLeftovers();
        settings = new Settings();
        threads = new LastingThreads();
    }

    @Override
    public void preloaded() {
        guarding.resetClasses();
    }

    @Override
    public Stale follow(Call call) throws InterruptedException {
        if (worker.archives.changedOther() != null) {
            // The archive may be open only because its owner is garbage.
            worker.archives.forgetOthers();
            worker.descriptors.collect();
        }
        reused.beginCall();
        Stale stale = worker.archives.whyStale();
        if (stale == null) {
            stale = systemLoader.follow(call.classPath);
        }
        if (stale == null) {
            stale = Stale.because(fixed.conflict(call.args));
        }
        if (stale == null) {
            stale = Stale.because(statics.loggers.conflict(classPath));
        }
        if (stale == null && fonts != null) {
            stale = fonts.whyStale(call.environment);
        }
        return stale != null ? stale : Stale.because(options.follow(call.definitions));
    }

    @Override
    public void prepare(Call call, String directory) {
        environment = call.environment;
        callBegan = Stamp.now();
        properties.install(fixed.beginCall(properties.forCall(directory, call.properties)));
        settings.restore();
    }

    @Override
    public InputStream standardInput() {
        return new FileInputStream(FileDescriptor.in);
    }

    @Hidden
    @Override
    public void initialise(Class<?> mainClass) {
        guarding.beginCall();
        guarding.initialise(mainClass);
    }

    @Override
    public void mainClassInitialised() {
        // What the initialiser has set is reset with all else.
    }

    @Override
    public void mainFailed(LinkageError error, Exit exit) {
        if (!(error instanceof ExceptionInInitializerError)) {
            // The JVM remembers a class that it could not link, and would give a shorter account the next time.
            classPath.outdate("the tool died of " + error.getClass().getName());
        }
    }

    @Override
    public void toolEnded() {
        reused.review();
    }

    @Override
    public String objection(Aftermath aftermath) {
        if (once != null) {
            return once;
        } else if (guarding.inexact() != null) {
            return guarding.inexact();
        } else if (guarding.sawPackages()) {
            return SAW_PACKAGES;
        }
        return worker.loaded.hasAgent() ? "the tool attached an agent, which can change any class" : null;
    }

    @Override
    public void beforeThreadsEnd(Aftermath aftermath, boolean anyFrozen) {
        guarding.close();
        if (worker.descriptors.sawChannel() && aftermath.threads.anyNewService()) {
            aftermath.exit.spoil("a thread of the JDK was left with a socket or a pipe open");
        }
        worker.descriptors.disarm();
    }

    @Override
    public boolean afterThreadsEnd(Aftermath aftermath) {
        worker.descriptors.unlock();
        aftermath.exit.spoil(fixed.objection());
        aftermath.exit.spoil(statics.check());
        aftermath.exit.spoil(modules.objection());
        aftermath.exit.spoil(threads.objection());
        aftermath.exit.spoil(growth.objection());
        if (guarding.anySwitchChanged()) {
            aftermath.exit.spoil("the tool changed a switch of the JVM through an MBean, or a colour profile");
        }
        return aftermath.leftovers.any() || libraries.any() || fixed.inDoubt(aftermath.call.args);
    }

    @Override
    public void tidy(Aftermath aftermath) throws InterruptedException {
        Exit exit = aftermath.exit;
        resetStaticState(aftermath);
        settings.restore();
        exit.spoil(fixed.endCall(aftermath.call.args));
        for (String file : worker.archives.forgetUrls()) {
            worker.archives.addOther(file);
        }
        aftermath.leftovers.judge();
        if (worker.descriptors.needCollecting()) {
            worker.archives.forgetOthers();
            worker.descriptors.collect();
            exit.spoil(worker.descriptors.objection());
        }
        exit.spoil(heap.check());
    }

    private void resetStaticState(Aftermath aftermath) {
        List<ClassLoader> madeLoaders = worker.loaded.takeLoaders();
        madeLoaders.addAll(reused.inUse());
        Finalisers.drop();
        if (worker.signals.changed() || libraries.any()) {
            worker.signals.restore();
        }
        if (libraries.any()) {
            worker.environment.forget();
            aftermath.exit.spoil(libraries.unloadAll(madeLoaders));
        }
        jdk.restore();
        statics.emptyCaches();
        statics.loggers.reset();
        ModuleChanges.forgetUses();
        if (HAS_LOGGING) {
            Levels.forgetCustom(worker.loaders.application(), reused.inUse());
        }
        Threads.resetGroups();
        ClassCaches.clear(worker.loaded.lasting(), worker.loaders.application());
        guarding.endCall();
        reused.endCall();
        aftermath.threads.noteServices();
        aftermath.exit.spoil(systemLoader.objection());
    }

    @Override
    public void workAhead(Link link) {
        if (fonts == null && statics.usesFonts()) {
            fonts = new InstalledFonts(environment, callBegan);
        }
        growth.measureIfDue();
        systemLoader.workAhead(link);
    }

    @Override
    public List<String> takeNotes() {
        return reused.takeReasons();
    }

    @Override
    public void adviseSuccessor(List<String> fields) {
        if (guarding.inexact() != null && reused.wasTried()) {
            // The class may be one that needs guards only because of such a loader.
            fields.addAll(List.of("new-loaders", ""));
        } else if (guarding.inexact() != null) {
            fields.addAll(List.of("inexact", guarding.inexact()));
        }
        if (guarding.sawPackages()) {
            fields.addAll(List.of("cold", SAW_PACKAGES));
        }
        for (String name : fixed.changedAndFixed()) {
            fields.addAll(List.of("property", name));
        }
    }

    @Override
    public void forgetCall() {
        throw new IllegalStateException("stock nails need a worker that keeps state");
    }
}
