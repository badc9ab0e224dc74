package nailgun.host;

import java.io.File;
import java.io.IOException;
import java.net.URL;
import java.util.HashMap;
import java.util.Map;

/** Runs calls one after another, and after each makes the process fit for the next or says why it is not. */
final class Supervisor {
    private final Link link;
    private final Streams streams;
    private final ClassPath classPath;
    /** The tool, or null if each call names a class. */
    private final Entry tool;
    private final Map<String, Entry> named = new HashMap<>();

    private final Environment environment;
    private final SystemProperties properties = new SystemProperties();
    private final Statics statics = new Statics();
    private final Descriptors descriptors;
    private final Slot urlFactory = Slot.ofStatic(URL.class, "factory");
    private final Map<?, ?> signals = Slot.ofStatic(jdk.internal.misc.Signal.class, "handlers").get(null);
    private final Map<?, ?> usualSignals = new HashMap<>(signals);
    private final File temporary = new File(System.getProperty("java.io.tmpdir"));
    private Settings settings = new Settings();

    Supervisor(Link link, Streams streams, ClassPath classPath, Environment environment, Entry tool) {
        this.link = link;
        this.streams = streams;
        this.classPath = classPath;
        this.environment = environment;
        this.tool = tool;
        if (Stamp.of("/dev/null").type == Stamp.ABSENT) {
            throw new UnsupportedOperationException("statx does not work here, so changed files would go unnoticed");
        }
        descriptors = new Descriptors(classPath);
        Threads.becomeSupervisor();
    }

    /** Returns when the worker is unfit or the server has gone. Then the hooks of stock nails have their turn. */
    void serve() throws IOException, InterruptedException {
        String spoiled = null;
        link.send("ready", Integer.toString(Libc.pid()));
        for (Call call = link.receive(); call != null; call = link.receive()) {
            String changed = spoiled == null ? classPath.changed() : null;
            if (spoiled != null || changed != null) {
                link.send("stale", "", "declined", changed != null ? changed + " changed" : spoiled);
                return;
            }
            Entry entry = prepare(call);
            if (entry == null) {
                for (int fd : call.streams) {
                    Libc.close(fd);
                }
            } else {
                spoiled = run(call, entry);
            }
        }
        if (tool == null && spoiled == null) {
            Exit.reallyExit(0);
        }
    }

    /** Sets up all but the streams, and returns where to enter the tool, or declines the call and returns null. */
    private Entry prepare(Call call) throws IOException {
        String directory = environment.enter(call.directory);
        if (directory == null) {
            link.send("declined", "the worker cannot enter the caller's directory");
            return null;
        }
        Libc.umask(call.umask);
        environment.set(call.environment);
        properties.restore(directory, call.properties);
        settings.restore();
        try {
            if (tool == null && !named.containsKey(call.target)) {
                named.put(call.target, Entry.named(call.target));
            }
            return tool != null ? tool : named.get(call.target);
        } catch (ClassNotFoundException e) {
            link.send("no-such-nail", "", "declined", "no such class on the class path");
        } catch (NoSuchMethodException e) {
            link.send("no-such-nail", "", "declined", "the class has neither nailMain nor main");
        } catch (LinkageError e) {
            link.send("no-such-nail", "", "declined", e.toString());
        }
        return null;
    }

    /** Runs a call, and returns why the worker is spoiled, or null. */
    private String run(Call call, Entry entry) throws IOException, InterruptedException {
        streams.attach(call.streams);
        Exit exit = new Exit(entry.context != null);
        link.send("began", Integer.toString(Libc.pid()), "graceful", exit.stock() ? "" : null);
        System.err.writeBytes(call.preamble);
        if (exit.stock()) {
            runStockNail(call, entry, exit);
        } else {
            end(exit, runMain(call, entry, exit));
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
        if (tool != null && main.initialised != null) {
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
        closer.start();
        exit.await();
        if (exit.endedBy(closer)) {
            Threads.join(closer, 0);
        }
    }

    /** Answers as soon as nothing that the call left can be noticed, and tidies up while the caller goes on. */
    private void end(Exit exit, int code) throws IOException, InterruptedException {
        Strays strays = new Strays(exit);
        streams.release();
        strays.fence();
        checkJvm(exit);
        boolean tidyFirst = exit.spoiled() == null && descriptors.anyNoticeable();
        if (tidyFirst && descriptors.sawChannel() && strays.anyFrozen()) {
            // Nothing gets a thread out of reading one.
            exit.spoil("the tool left threads running with a socket or a pipe open");
        } else if (tidyFirst) {
            tidy(exit, strays);
        }
        String spoiled = exit.spoiled();
        link.send("exit", Integer.toString(code), "spoiled", spoiled);
        if (spoiled != null) {
            Libc.exit(0);
        }
        if (!tidyFirst) {
            tidy(exit, strays);
        }
    }

    @SuppressWarnings("removal")
    private void checkJvm(Exit exit) {
        if (Libc.hasChildren()) {
            exit.spoil("a child process outlived the call");
        } else if (urlFactory.get(null) != null) {
            exit.spoil("the tool set a URLStreamHandlerFactory");
        } else if (System.getSecurityManager() != null) {
            exit.spoil("the tool set a SecurityManager");
        } else if (!usualSignals.equals(signals)) {
            exit.spoil("the tool set a signal handler");
        }
    }

    private void tidy(Exit exit, Strays strays) throws InterruptedException {
        Leftovers leftovers = new Leftovers(exit);
        strays.end(leftovers);
        if (exit.spoiled() != null) {
            return;
        }
        Hooks.reset();
        streams.account(leftovers, settings);
        settings.restore();
        Input.account(leftovers);
        Registries.forgetJars(classPath);
        leftovers.judge();
        exit.spoil(Registries.check(temporary));
        exit.spoil(descriptors.close());
        exit.spoil(statics.check(classPath.newClasses()));
    }

    /** A stock nail is written for a lasting server: its threads, files and hooks are its own affair. */
    private void runStockNail(Call call, Entry entry, Exit exit) throws IOException, InterruptedException {
        MainThread main = new StockCall(call, link, streams).run(entry, exit);
        if (!exit.begun()) {
            exit.end(main.code);
        }
        int code = exit.await();
        System.out.flush();
        System.err.flush();
        streams.release();
        link.send("exit", Integer.toString(code), "spoiled", exit.spoiled());
        Threads.join(main, Strays.LIMIT_MILLIS);
        if (main.isAlive()) {
            exit.spoil("a stock nail went on running after its exit");
        }
        Input.forget();
        Registries.forgetJars(classPath);
        Threads.adoptAll();
        descriptors.adoptAll();
    }
}
