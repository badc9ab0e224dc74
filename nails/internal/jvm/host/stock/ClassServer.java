package nailgun.host.stock;

import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.IOException;
import nailgun.host.call.Entry;
import nailgun.host.call.Runner;
import nailgun.host.call.Worker;
import nailgun.host.classes.Stale;
import nailgun.host.ending.Ending;
import nailgun.host.ending.Exit;
import nailgun.host.process.DeferredInput;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Threads;
import nailgun.host.wire.Call;
import nailgun.host.wire.Link;
import nailgun.host.wire.Message;

/**
 * Serves the calls that name a class, as the stock server does. The calls of stock nails may overlap, and the first
 * lends the process its directory, variables and descriptors. A main method needs the process to itself.
 */
public final class ClassServer {
    /** How long a call waits for others that have answered their clients, but not yet returned. */
    private static final long LINGER_MILLIS = 2000;

    private final Runner runner;
    private final Worker worker;
    private final Ending ending;
    private final Nails nails;
    private final Routes routes = new Routes();
    /** How many calls are under way, and how many of those have not answered. This object is their lock. */
    private int running;
    private int unanswered;
    /** Set while a main method runs. */
    private boolean exclusive;
    private Stale stale;

    public ClassServer(Runner runner, Worker worker, Ending ending) {
        this.runner = runner;
        this.worker = worker;
        this.ending = ending;
        nails = new Nails(ending.hooks);
    }

    /** Returns when the server has gone. It sends either calls, or a socket for each call. */
    public void serve(Link link) throws IOException, InterruptedException {
        for (Message message = link.receive(); message != null; message = link.receive()) {
            if (message.has("fd")) {
                serve(link, new Call(message));
            } else if (message.descriptors.length == 1) {
                startSession(message.descriptors[0]);
            }
        }
        if (stale == null) {
            // The hooks of stock nails have their turn.
            ending.exitJvm();
        }
    }

    private void startSession(int socket) {
        Thread session = new Thread(Threads.SYSTEM, "nailgun session") {
            @Override
            public void run() {
                try {
                    Link link = new Link(socket, worker.received);
                    Call call = link.receiveCall();
                    if (call != null) {
                        serve(link, call);
                    }
                } catch (IOException ignored) {
                    // The server has given the call up.
                } catch (Throwable e) {
                    Libc.exit(1);
                } finally {
                    worker.received.close(socket);
                }
            }
        };
        session.setDaemon(true);
        session.start();
    }

    private void serve(Link link, Call call) throws IOException, InterruptedException {
        Entry entry;
        boolean first;
        synchronized (this) {
            entry = admit(link, call);
            if (entry == null) {
                worker.received.close(call.streams);
                return;
            }
            first = running == 0;
            running++;
            unanswered++;
            exclusive = entry.isMain();
            if (first && !exclusive) {
                worker.streams.attach(call);
                // Streams.madeByTool takes the first stream of a descriptor for the host's, so the host makes one.
                new FileInputStream(FileDescriptor.in);
                routes.install();
            }
        }
        String reason = null;
        try {
            reason = entry.isMain() ? runMain(link, call, entry) : runStockNail(link, call, entry, first);
        } finally {
            leave(reason, !entry.isMain());
        }
    }

    /** Begins a call and returns where to enter its class, or returns null if the call is not to run here. */
    private Entry admit(Link link, Call call) throws IOException, InterruptedException {
        Entry entry = nails.known(call.target);
        if (exclusive || entry == null || entry.isMain()) {
            awaitAnsweredCalls();
        }
        if (exclusive) {
            link.send("busy", "", "declined", "the worker runs a main method");
            return null;
        }
        if (stale == null) {
            stale = runner.follow(call);
        }
        if (stale != null) {
            link.declineAsStale(stale.reason, stale.file);
            return null;
        }
        entry = find(link, call.target);
        if (entry != null && entry.isMain() && running > 0) {
            link.send("busy", "", "declined", "the worker runs stock nails");
            return null;
        }
        if (entry == null || running == 0 && !runner.prepare(link, call)) {
            return null;
        }
        return link.begin(!entry.isMain()) ? entry : null;
    }

    /** Waits for the calls that have answered but still run: for a main method's tidying, or a while for stock nails. */
    private void awaitAnsweredCalls() throws InterruptedException {
        long end = System.currentTimeMillis() + LINGER_MILLIS;
        while (running > 0 && unanswered == 0 && (exclusive || System.currentTimeMillis() < end)) {
            wait(LINGER_MILLIS);
        }
    }

    private Entry find(Link link, String name) throws IOException {
        String reason;
        try {
            return nails.find(name);
        } catch (ClassNotFoundException e) {
            reason = "no such class on the class path";
        } catch (NoSuchMethodException e) {
            reason = "the class has neither nailMain nor main";
        } catch (LinkageError e) {
            reason = e.toString();
        }
        link.send("no-such-nail", "", "declined", reason);
        return null;
    }

    private String runMain(Link link, Call call, Entry entry) throws IOException, InterruptedException {
        return runner.run(link, call, entry, new Runnable() {
            @Override
            public void run() {
                answered(false);
            }
        });
    }

    private String runStockNail(Link link, Call call, Entry entry, boolean first) throws IOException {
        Exit exit = worker.exits.beginCall(true);
        DeferredInput input = new DeferredInput(link, call, worker.loaded);
        StockCall stock = new StockCall(call, link, input, worker.streams.charset(), new Runnable() {
            @Override
            public void run() {
                answered(first);
            }
        });
        if (first) {
            input.watch();
        }
        int code = stock.run(runner, routes, entry, exit);
        link.send("exit", Integer.toString(code), "spoiled", exit.spoiled());
        return exit.spoiled();
    }

    private synchronized void answered(boolean releaseStreams) {
        unanswered--;
        if (releaseStreams) {
            worker.streams.release();
        }
    }

    /** A stock nail is written for a lasting server: its threads, files and hooks are its own affair. */
    private synchronized void leave(String reason, boolean stock) {
        if (stale == null) {
            stale = Stale.because(reason);
        }
        exclusive = false;
        running--;
        if (running == 0 && stock) {
            runner.adoptAll();
        }
        notifyAll();
    }
}
