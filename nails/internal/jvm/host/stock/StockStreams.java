package nailgun.host.stock;

import java.io.BufferedInputStream;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.PrintStream;
import java.nio.charset.Charset;
import nailgun.host.process.DeferredInput;
import nailgun.host.sys.Libc;
import nailgun.host.wire.ReceivedDescriptors;

/** The streams of one call of a stock nail. They go dead with the call, since the nail's threads may live on. */
public final class StockStreams {
    private static final int POLL_MILLIS = 100;

    /** What System.in, out and err lead to on the call's threads. */
    public volatile InputStream in;
    public volatile PrintStream out;
    public volatile PrintStream err;

    private final ReceivedDescriptors received;
    private final int[] descriptors;
    private final Inlet inlet;
    private final Outlet[] outlets;
    private volatile boolean dead;

    /** Takes over the descriptors. */
    StockStreams(int[] descriptors, DeferredInput input, Charset charset, ReceivedDescriptors received) {
        this.received = received;
        this.descriptors = descriptors;
        inlet = new Inlet(descriptors[0]);
        outlets = new Outlet[] {new Outlet(descriptors[1]), new Outlet(descriptors[2])};
        in = new BufferedInputStream(input.askingBefore(inlet));
        out = new PrintStream(outlets[0], true, charset);
        err = new PrintStream(outlets[1], true, charset);
    }

    boolean isDead() {
        return dead;
    }

    /** Waits for the writes that are under way, and closes the descriptors. */
    void end() {
        dead = true;
        synchronized (inlet) {
            received.close(descriptors[0]);
        }
        for (int i = 0; i < outlets.length; i++) {
            synchronized (outlets[i]) {
                received.close(descriptors[i + 1]);
            }
        }
    }

    /** It never waits in a read, which would take input from whatever the caller runs next. */
    private final class Inlet extends InputStream {
        private final int fd;
        private final InputStream file;

        Inlet(int fd) {
            this.fd = fd;
            file = new FileInputStream(Libc.descriptor(fd));
        }

        @Override
        public int read() throws IOException {
            byte[] one = new byte[1];
            return read(one, 0, 1) < 0 ? -1 : one[0] & 0xff;
        }

        @Override
        public int read(byte[] buffer, int offset, int length) throws IOException {
            while (!dead) {
                Libc.poll(fd, Libc.POLLIN, POLL_MILLIS);
                synchronized (this) {
                    if (!dead && Libc.poll(fd, Libc.POLLIN, 0) != 0) {
                        return file.read(buffer, offset, length);
                    }
                }
            }
            return -1;
        }

        @Override
        public synchronized int available() throws IOException {
            return dead ? 0 : file.available();
        }
    }

    private final class Outlet extends OutputStream {
        private final OutputStream file;

        Outlet(int fd) {
            file = new FileOutputStream(Libc.descriptor(fd));
        }

        @Override
        public void write(int value) throws IOException {
            write(new byte[] {(byte) value}, 0, 1);
        }

        @Override
        public synchronized void write(byte[] buffer, int offset, int length) throws IOException {
            if (dead) {
                throw new IOException("the client no longer reads this stream");
            }
            file.write(buffer, offset, length);
        }
    }
}
