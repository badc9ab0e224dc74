package nailgun.host;

import java.io.IOException;
import java.nio.charset.Charset;
import java.util.Properties;

/** One call of a stock nail: what the NGContext classes of both packages are made of. Several may run at once. */
public final class StockCall {
    private static final int FIRST_VARIABLE = 3;
    private static final int POLL_MILLIS = 20;
    /** How long a nail may run on after its client has gone, before it is interrupted. */
    private static final long PARTING_NANOS = 800_000_000;

    private final Call call;
    private final Link link;
    private final Demand demand;
    private final StockStreams streams;
    /** Runs when the client has its answer. */
    private final Runnable onAnswer;
    private MainThread main;
    private volatile Runnable onHeartbeat;
    private volatile Runnable onDisconnect;
    private volatile boolean left;
    private volatile boolean over;

    StockCall(Call call, Link link, Demand demand, Charset charset, Runnable onAnswer) {
        this.call = call;
        this.link = link;
        this.demand = demand;
        this.onAnswer = onAnswer;
        streams = new StockStreams(call.streams, demand, charset);
    }

    /** Runs the nail until it returns or exits, and returns its exit code. */
    int run(Entry entry, Exit exit) throws IOException {
        Class<?> type = entry.context;
        streams.err.writeBytes(call.preamble);
        Routes.lead(streams);
        main = new MainThread(entry, exit, type == String[].class ? call.args
            : Jni.object(Jni.NEW_OBJECT, type, Jni.method(type, "<init>", "(Lnailgun/host/StockCall;)V"), this, null));
        main.start();
        long leftAt = 0;
        for (boolean interrupted = false; main.isAlive() && !exit.begun(); Threads.join(main, POLL_MILLIS)) {
            if (!left) {
                readNews();
                leftAt = System.nanoTime();
            } else if (!interrupted && System.nanoTime() - leftAt > PARTING_NANOS) {
                interrupted = true;
                end();
                main.interrupt();
            }
        }
        exit.end(main.code);
        end();
        Routes.lead(null);
        return exit.await();
    }

    private void readNews() throws IOException {
        while (!left && link.hasNews(0)) {
            Message news = link.receive();
            left = news == null || news.has("left");
            Runnable listener = left ? onDisconnect : onHeartbeat;
            try {
                if (listener != null && !over) {
                    listener.run();
                }
            } catch (RuntimeException | Exit.Ended ignored) {
                // The call goes on, as in the stock server.
            }
        }
    }

    /** Lets go of the client, and tells whether that had not been done yet. */
    private synchronized boolean end() {
        if (over) {
            return false;
        }
        over = true;
        demand.end();
        streams.out.flush();
        streams.err.flush();
        streams.end();
        onAnswer.run();
        return true;
    }

    /** Gives the client its exit code now. The nail runs on, unheard. */
    public synchronized void answer(int code) {
        try {
            if (end()) {
                link.send("answered", "", "exit", Integer.toString(code));
            }
        } catch (IOException e) {
            throw new java.io.UncheckedIOException(e);
        }
    }

    public StockStreams streams() {
        return streams;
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
        for (byte[] entry : call.environment) {
            put(variables, new String(entry, Libc.NAMES));
        }
        for (int i = FIRST_VARIABLE; i < call.client.length; i++) {
            put(variables, call.client[i]);
        }
        return variables;
    }

    private static void put(Properties variables, String entry) {
        int equals = entry.indexOf('=');
        if (equals > 0) {
            variables.put(entry.substring(0, equals), entry.substring(equals + 1));
        }
    }

    public boolean connected() {
        return !over && !left;
    }

    /** Has one action run for each of the client's heartbeats, and another if the client leaves. */
    public void listen(Runnable heartbeat, Runnable disconnect) {
        onHeartbeat = heartbeat;
        onDisconnect = disconnect;
    }
}
