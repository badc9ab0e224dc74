package nailgun.host;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.PrintStream;

/** The streams of one NGContext. They go dead with its call, since the nail's threads may live on into another. */
public final class StockStreams {
    private final Outlet stdout = new Outlet(System.out);
    private final Outlet stderr = new Outlet(System.err);
    private final InputStream stdin = System.in;
    private volatile boolean dead;

    public InputStream in() {
        return new Inlet();
    }

    public PrintStream out() {
        return new PrintStream(stdout, true);
    }

    public PrintStream err() {
        return new PrintStream(stderr, true);
    }

    /** Waits for the writes that are under way. */
    void end() {
        synchronized (stdout) {
            synchronized (stderr) {
                dead = true;
            }
        }
    }

    private final class Inlet extends InputStream {
        @Override
        public int read() throws IOException {
            return dead ? -1 : stdin.read();
        }

        /** Waits for one byte only: when that has come, the descriptor may be another caller's. */
        @Override
        public int read(byte[] buffer, int offset, int length) throws IOException {
            int count = super.read(buffer, offset, Math.min(length, 1));
            int more = count < 1 ? 0 : Math.min(length - 1, available());
            return more == 0 ? count : count + Math.max(0, stdin.read(buffer, offset + 1, more));
        }

        @Override
        public int available() throws IOException {
            return dead ? 0 : stdin.available();
        }
    }

    private final class Outlet extends OutputStream {
        private final PrintStream target;

        Outlet(PrintStream target) {
            this.target = target;
        }

        @Override
        public synchronized void write(int value) {
            if (!dead) {
                target.write(value);
            }
        }

        @Override
        public synchronized void write(byte[] buffer, int offset, int length) {
            if (!dead) {
                target.write(buffer, offset, length);
            }
        }

        @Override
        public synchronized void flush() throws IOException {
            if (dead || target.checkError()) {
                throw new IOException("the client no longer reads this stream");
            }
        }

        @Override
        public synchronized void close() {
            if (!dead) {
                target.close();
            }
        }
    }
}
