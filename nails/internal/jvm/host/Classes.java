package nailgun.host;

import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.IOException;
import java.util.HashMap;
import java.util.Map;

/**
 * Serves the calls that name a class, as the stock server does. Those of stock nails may overlap, and the first of them
 * lends the process its directory, variables and descriptors. A main method needs the process to itself.
 */
final class Classes {
    /** How long a call waits for others that have answered their clients, but not yet returned. */
    private static final long LINGER_MILLIS = 2000;

    private final Supervisor supervisor;
    private final Map<String, Entry> entries = new HashMap<>();
    /** How many calls are under way, and how many of those have not answered. This object is their lock. */
    private int running;
    private int unanswered;
    private boolean exclusive;
    private String spoiled;

    Classes(Supervisor supervisor) {
        this.supervisor = supervisor;
    }

    /** Returns when the server has gone. It sends either calls, or a socket for each call. */
    void serve(Link link) throws IOException, InterruptedException {
        for (Message message = link.receive(); message != null; message = link.receive()) {
            if (message.has("fd")) {
                serve(link, new Call(message));
            } else if (message.descriptors.length == 1) {
                startSession(message.descriptors[0]);
            }
        }
        if (spoiled == null) {
            // The hooks of stock nails have their turn.
            Exit.reallyExit(0);
        }
    }

    private void startSession(int socket) {
        Thread session = new Thread(Threads.SYSTEM, "nailgun session") {
            @Override
            public void run() {
                try {
                    Link link = new Link(socket);
                    Call call = link.receiveCall();
                    if (call != null) {
                        serve(link, call);
                    }
                } catch (IOException ignored) {
                    // The server has given the call up.
                } catch (Throwable e) {
                    Libc.exit(1);
                } finally {
                    Link.close(socket);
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
                call.close();
                return;
            }
            first = running++ == 0;
            unanswered++;
            exclusive = entry.context == null;
            if (first && !exclusive) {
                supervisor.streams.attach(call);
                // Only so that a stream which the nail makes from FileDescriptor.in is the second, and is noticed.
                new FileInputStream(FileDescriptor.in);
                Routes.install();
            }
        }
        String reason = null;
        try {
            reason = entry.context == null ? runMain(link, call, entry) : runStockNail(link, call, entry, first);
        } finally {
            leave(reason, entry.context != null);
        }
    }

    /** Returns where to enter the class, or declines the call and returns null. */
    private Entry admit(Link link, Call call) throws IOException, InterruptedException {
        Entry entry = entries.get(call.target);
        if (exclusive || entry == null || entry.context == null) {
            for (long end = System.currentTimeMillis() + LINGER_MILLIS; running > 0 && unanswered == 0
                && (exclusive || System.currentTimeMillis() < end); ) {
                wait(LINGER_MILLIS);
            }
        }
        if (exclusive) {
            link.send("busy", "", "declined", "the worker runs a main method");
            return null;
        }
        spoiled = spoiled != null ? spoiled : supervisor.follow(call);
        if (spoiled != null) {
            link.send("stale", "", "declined", spoiled);
            return null;
        }
        entry = find(link, call.target);
        if (entry != null && entry.context == null && running > 0) {
            link.send("busy", "", "declined", "the worker runs stock nails");
            return null;
        }
        return entry == null || running > 0 || supervisor.prepare(link, call) ? entry : null;
    }

    private Entry find(Link link, String name) throws IOException {
        String reason;
        try {
            if (!entries.containsKey(name)) {
                entries.put(name, Entry.named(name));
            }
            return entries.get(name);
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
        return supervisor.run(link, call, entry, new Runnable() {
            @Override
            public void run() {
                answered(false);
            }
        });
    }

    private String runStockNail(Link link, Call call, Entry entry, boolean first) throws IOException {
        Exit exit = new Exit(true);
        Demand demand = new Demand(link, call);
        StockCall stock = new StockCall(call, link, demand, supervisor.streams.charset(), new Runnable() {
            @Override
            public void run() {
                answered(first);
            }
        });
        link.send("began", Integer.toString(Libc.pid()), "graceful", "");
        if (first) {
            demand.watch();
        }
        link.send("exit", Integer.toString(stock.run(entry, exit)), "spoiled", exit.spoiled());
        return exit.spoiled();
    }

    private synchronized void answered(boolean releaseStreams) {
        unanswered--;
        if (releaseStreams) {
            supervisor.streams.release();
        }
    }

    /** A stock nail is written for a lasting server: its threads, files and hooks are its own affair. */
    private synchronized void leave(String reason, boolean stock) {
        spoiled = spoiled != null ? spoiled : reason;
        exclusive = false;
        if (--running == 0 && stock) {
            supervisor.adoptAll();
        }
        notifyAll();
    }
}
