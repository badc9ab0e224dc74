package nailgun.host.stock;

import java.io.IOException;
import java.io.InputStream;
import java.io.PrintStream;
import java.util.Locale;

/**
 * System.in, out and err while stock nails run. Each leads to the streams of the call that a thread stems from.
 * A thread whose call is over writes to those of the process, and reads nothing.
 */
final class Routes {
    private final ThreadLocal<StockStreams> ofThread = new InheritableThreadLocal<>();

    /** Puts the routes in front of the streams of the process. */
    void install() {
        System.setIn(new In());
        if (!(System.out instanceof Out)) {
            System.setOut(new Out(System.out, false));
        }
        if (!(System.err instanceof Out)) {
            System.setErr(new Out(System.err, true));
        }
    }

    /** Gives the threads that this one starts a call's streams. */
    void lead(StockStreams streams) {
        ofThread.set(streams);
    }

    private final class In extends InputStream {
        private InputStream source() {
            return ofThread.get() == null ? nullInputStream() : ofThread.get().in;
        }

        @Override
        public int read() throws IOException {
            return source().read();
        }

        @Override
        public int read(byte[] buffer, int offset, int length) throws IOException {
            return source().read(buffer, offset, length);
        }

        @Override
        public int available() throws IOException {
            return source().available();
        }
    }

    /** It overrides each method that would take its lock, so that a client that does not read delays no other. */
    private final class Out extends PrintStream {
        private final PrintStream ofProcess;
        private final boolean forErrors;

        Out(PrintStream ofProcess, boolean forErrors) {
            super(nullOutputStream());
            this.ofProcess = ofProcess;
            this.forErrors = forErrors;
        }

        private PrintStream target() {
            StockStreams own = ofThread.get();
            if (own == null || own.isDead()) {
                return ofProcess;
            }
            return forErrors ? own.err : own.out;
        }

        @Override
        public void write(int value) {
            target().write(value);
        }

        @Override
        public void write(byte[] buffer, int offset, int length) {
            target().write(buffer, offset, length);
        }

        @Override
        public void flush() {
            target().flush();
        }

        @Override
        public void close() {
            target().flush();
        }

        @Override
        public boolean checkError() {
            return target().checkError();
        }

        @Override
        public void print(boolean value) {
            target().print(value);
        }

        @Override
        public void print(char value) {
            target().print(value);
        }

        @Override
        public void print(int value) {
            target().print(value);
        }

        @Override
        public void print(long value) {
            target().print(value);
        }

        @Override
        public void print(float value) {
            target().print(value);
        }

        @Override
        public void print(double value) {
            target().print(value);
        }

        @Override
        public void print(char[] value) {
            target().print(value);
        }

        @Override
        public void print(String value) {
            target().print(value);
        }

        @Override
        public void print(Object value) {
            target().print(value);
        }

        @Override
        public void println() {
            target().println();
        }

        @Override
        public void println(boolean value) {
            target().println(value);
        }

        @Override
        public void println(char value) {
            target().println(value);
        }

        @Override
        public void println(int value) {
            target().println(value);
        }

        @Override
        public void println(long value) {
            target().println(value);
        }

        @Override
        public void println(float value) {
            target().println(value);
        }

        @Override
        public void println(double value) {
            target().println(value);
        }

        @Override
        public void println(char[] value) {
            target().println(value);
        }

        @Override
        public void println(String value) {
            target().println(value);
        }

        @Override
        public void println(Object value) {
            target().println(value);
        }

        @Override
        public PrintStream format(String format, Object... values) {
            target().format(format, values);
            return this;
        }

        @Override
        public PrintStream format(Locale locale, String format, Object... values) {
            target().format(locale, format, values);
            return this;
        }
    }
}
