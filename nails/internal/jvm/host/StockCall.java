package nailgun.host;

import java.io.IOException;
import java.util.Properties;

/** One call of a stock nail: what the NGContext classes of both packages are made of. */
public final class StockCall {
    private static final int HEARTBEAT_MILLIS = 500;
    private static final int FIRST_VARIABLE = 3;

    private final Call call;
    private final Link link;
    private final Streams streams;
    private final StockStreams own = new StockStreams();
    private MainThread main;
    private boolean watching;
    private boolean over;

    StockCall(Call call, Link link, Streams streams) {
        this.call = call;
        this.link = link;
        this.streams = streams;
    }

    /** Runs the nail until it returns or exits. */
    MainThread run(Entry entry, Exit exit) {
        Class<?> type = entry.context;
        main = new MainThread(entry, exit, type == String[].class ? call.args
            : Jni.object(Jni.NEW_OBJECT, type, Jni.method(type, "<init>", "(Lnailgun/host/StockCall;)V"), this, null));
        main.start();
        while (main.isAlive() && !exit.begun()) {
            Threads.join(main, 0);
        }
        synchronized (this) {
            over = true;
        }
        own.end();
        return main;
    }

    public StockStreams streams() {
        return own;
    }

    public void interrupt() {
        main.interrupt();
    }

    public String[] args() {
        return call.args;
    }

    public String directory() {
        return new String(call.directory, Libc.NAMES);
    }

    public String command() {
        return call.client[0];
    }

    /** Returns the client's numeric address, which is empty on a Unix socket. */
    public String address() {
        return call.client[1];
    }

    public int port() {
        return Integer.parseInt(call.client[2]);
    }

    /** Returns the caller's variables, with those that the client added. */
    public Properties environment() {
        Properties variables = new Properties();
        variables.putAll(System.getenv());
        for (int i = FIRST_VARIABLE; i < call.client.length; i++) {
            String[] pair = call.client[i].split("=", 2);
            variables.put(pair[0], pair[1]);
        }
        return variables;
    }

    /** Gives the client its exit code now. The nail runs on, unheard. */
    public synchronized void answer(int code) {
        if (over) {
            return;
        }
        over = true;
        own.end();
        System.out.flush();
        System.err.flush();
        streams.release();
        try {
            link.send("answered", "", "exit", Integer.toString(code));
        } catch (IOException e) {
            throw new java.io.UncheckedIOException(e);
        }
    }

    public synchronized boolean connected() {
        return !over && !link.clientLeaves(0);
    }

    /** From its first use on, runs one action twice a second while the client is there, and another if it leaves. */
    public synchronized void listen(Runnable heartbeat, Runnable disconnect) {
        if (!watching) {
            watching = true;
            Thread watcher = new Thread(Threads.SYSTEM, () -> watch(heartbeat, disconnect), "nailgun client watcher");
            watcher.setDaemon(true);
            watcher.start();
        }
    }

    private void watch(Runnable heartbeat, Runnable disconnect) {
        boolean left = false;
        while (!left) {
            left = link.clientLeaves(HEARTBEAT_MILLIS);
            synchronized (this) {
                if (over) {
                    return;
                }
            }
            (left ? disconnect : heartbeat).run();
        }
    }
}
