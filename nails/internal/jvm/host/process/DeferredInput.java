package nailgun.host.process;

import java.io.File;
import java.io.FilterInputStream;
import java.io.IOException;
import java.io.InputStream;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Stamp;
import nailgun.host.sys.Threads;
import nailgun.host.wire.Call;
import nailgun.host.wire.Link;

/** Asks the server for a call's input when the program first wants it. Until then the client does not read its own stdin. */
public final class DeferredInput {
    private static final int WATCH_MILLIS = 10;

    private final Link link;
    private final LoadedClasses loaded;
    /** Set once there is nothing to ask: the input has been asked for, or was never deferred, or the call is over. */
    private boolean settled;
    private Thread watcher;

    public DeferredInput(Link link, Call call, LoadedClasses loaded) {
        this.loaded = loaded;
        this.link = link;
        settled = !call.inputDeferred;
    }

    /** Returns a stream that asks before it reads from the given one. */
    public InputStream askingBefore(InputStream source) {
        return settled ? source : new Asking(source);
    }

    /** Looks out for the other ways to descriptor 0, whose use cannot be seen, and asks as soon as one is open. */
    public void watch() {
        if (settled) {
            return;
        }
        watcher = new Thread(Threads.SYSTEM, "nailgun input watcher") {
            @Override
            public void run() {
                while (pause()) {
                    if (!Streams.madeByTool(0).isEmpty() || Libc.hasChildren() || loaded.toolMayCallC() || isReopened()) {
                        ask();
                    }
                }
            }
        };
        watcher.setDaemon(true);
        watcher.start();
    }

    private synchronized boolean pause() {
        try {
            if (!settled) {
                wait(WATCH_MILLIS);
            }
        } catch (InterruptedException ignored) {
            // Only the end of the call stops the watcher.
        }
        return !settled;
    }

    /** Tells whether the program has opened a name such as /dev/stdin. */
    private boolean isReopened() {
        Stamp input = Stamp.of(0);
        String[] names = new File("/proc/self/fd").list();
        for (String name : names == null ? new String[0] : names) {
            int fd = Integer.parseInt(name);
            if (fd != 0 && Stamp.of(fd).sameFile(input) && !link.received.contains(fd)) {
                return true;
            }
        }
        return false;
    }

    private synchronized void ask() {
        if (!settled) {
            settled = true;
            try {
                link.send("read", "");
            } catch (IOException ignored) {
                // The server has gone, and with it the pipe's other end.
            }
        }
    }

    /** Nothing is asked for after this. */
    public void end() {
        synchronized (this) {
            settled = true;
            notifyAll();
        }
        while (watcher != null && watcher.isAlive()) {
            Threads.join(watcher, 0);
        }
    }

    private final class Asking extends FilterInputStream {
        Asking(InputStream source) {
            super(source);
        }

        @Hidden
        @Override
        public int read() throws IOException {
            ask();
            return in.read();
        }

        @Hidden
        @Override
        public int read(byte[] buffer, int offset, int length) throws IOException {
            ask();
            return in.read(buffer, offset, length);
        }

        @Hidden
        @Override
        public long skip(long count) throws IOException {
            ask();
            return in.skip(count);
        }

        @Hidden
        @Override
        public int available() throws IOException {
            ask();
            return in.available();
        }
    }
}
