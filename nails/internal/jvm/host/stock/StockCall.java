package nailgun.host.stock;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.charset.Charset;
import java.util.Properties;
import nailgun.host.call.Entry;
import nailgun.host.call.MainThread;
import nailgun.host.call.Runner;
import nailgun.host.ending.Ended;
import nailgun.host.ending.Exit;
import nailgun.host.process.DeferredInput;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Threads;
import nailgun.host.wire.Call;
import nailgun.host.wire.Link;
import nailgun.host.wire.Message;

/** One call of a stock nail: what the NGContext classes of both packages are made of. Several may run at once. */
public final class StockCall {
    private static final int FIRST_VARIABLE = 3;
    private static final int POLL_MILLIS = 20;
    /** How long a nail may run on after its client has gone, before it is interrupted. */
    private static final long PARTING_NANOS = 800_000_000;

    private final Call call;
    private final Link link;
    private final DeferredInput input;
    private final StockStreams streams;
    /** Runs when the client has its answer. */
    private final Runnable onAnswer;
    private MainThread main;
    private volatile Runnable onHeartbeat;
    private volatile Runnable onDisconnect;
    private volatile boolean left;
    private volatile boolean over;

    StockCall(Call call, Link link, DeferredInput input, Charset charset, Runnable onAnswer) {
        this.call = call;
        this.link = link;
        this.input = input;
        this.onAnswer = onAnswer;
        streams = new StockStreams(call.streams, input, charset, link.received);
    }

    /** Runs the nail until it returns or exits, and returns its exit code. */
    int run(Runner runner, Routes routes, Entry entry, Exit exit) throws IOException {
        streams.err.writeBytes(call.preamble);
        routes.lead(streams);
        synchronized (this) {
            // The nail may ask to be interrupted as soon as it runs.
            main = runner.startMain(entry, argumentFor(entry.parameter()), exit);
        }
        awaitNail(exit);
        exit.end(main.code());
        end();
        routes.lead(null);
        return exit.await();
    }

    private Object argumentFor(Class<?> type) {
        if (type == String[].class) {
            return call.args;
        }
        long create = Methods.of(type, "<init>", "(" + StockCall.class.descriptorString() + ")V");
        return Jni.object(Jni.NEW_OBJECT, type, create, this, null);
    }

    /** Passes news of the client on to the nail. If that runs on for long after the client has left, it is interrupted. */
    private void awaitNail(Exit exit) throws IOException {
        long leftAt = 0;
        boolean interrupted = false;
        while (main.isAlive() && !exit.begun()) {
            if (!left) {
                readNews();
                leftAt = System.nanoTime();
            } else if (!interrupted && System.nanoTime() - leftAt > PARTING_NANOS) {
                interrupted = true;
                end();
                main.interrupt();
            }
            Threads.join(main, POLL_MILLIS);
        }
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
            } catch (RuntimeException | Ended ignored) {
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
        input.end();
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
            throw new UncheckedIOException(e);
        }
    }

    public StockStreams streams() {
        return streams;
    }

    public synchronized void interrupt() {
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
