package nailgun.host;

import java.io.BufferedInputStream;
import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.FilterOutputStream;
import java.io.InputStream;
import java.io.OutputStreamWriter;
import java.io.PrintStream;
import java.nio.charset.Charset;
import java.util.List;

/**
 * Makes a caller's streams the descriptors 0, 1 and 2 of the process, which serves every thread, native code and
 * children alike. System.out and System.err stay the same objects, since the JDK keeps them in static fields.
 * Where the tool's are kept too, a stream that a call closes is replaced.
 */
final class Streams {
    private static final FileDescriptor[] STANDARD = {FileDescriptor.in, FileDescriptor.out, FileDescriptor.err};
    private static final Slot ATTACHED = Slot.of(FileDescriptor.class, "otherParents");
    private static final String CLOSED = "the tool keeps a standard output stream that it has closed";

    private final Slot sink = Slot.of(FilterOutputStream.class, "out");
    private final Slot append = Slot.of(FileDescriptor.class, "append");
    private final Slot writerOfStream = Slot.of(PrintStream.class, "charOut");
    private final Slot encoderOfWriter = Slot.of(OutputStreamWriter.class, "se");
    private final Slot outOfEncoder = Slot.of(Slot.type("sun.nio.cs.StreamEncoder"), "out");
    /** The JDK keeps it for its warnings. */
    private final Slot initialErr = Slot.ofStatic(System.class, "initialErrStream", "initialErr");
    private final long newPrintStream;
    private final String outEncoding;
    private final String errEncoding;
    private int[] taken = {0, 1, 2};
    private PrintStream out = System.out;
    private PrintStream err = System.err;

    /** The terminals are the digits of the streams that every call of this worker has on a terminal. */
    Streams(String terminals) {
        long method;
        try {
            method = printStreamMaker("FileOutputStream");
        } catch (NoSuchMethodError e) {
            method = printStreamMaker("OutputStream");
        }
        newPrintStream = method;
        outEncoding = encoding("stdout.encoding", terminals.contains("1"));
        errEncoding = encoding("stderr.encoding", terminals.contains("2"));
        release();
    }

    private static long printStreamMaker(String parameter) {
        return Jni.staticMethod(System.class, "newPrintStream",
            "(Ljava/io/" + parameter + ";Ljava/lang/String;)Ljava/io/PrintStream;");
    }

    private static String encoding(String property, boolean terminal) {
        if (Runtime.version().feature() >= 19) {
            return System.getProperty(property);
        }
        if (terminal) {
            System.getProperties().putIfAbsent("sun." + property, System.getProperty("native.encoding"));
        }
        return System.getProperty("sun." + property);
    }

    /** Puts the call's descriptors in place. The worker was started with /dev/null under any numbers above 2. */
    void attach(Call call) {
        taken = call.numbers;
        for (int i = 0; i < taken.length; i++) {
            Libc.dup2(call.streams[i], taken[i]);
        }
        for (int fd = 0; fd < STANDARD.length; fd++) {
            renew(fd);
            append.setBoolean(STANDARD[fd], (Libc.flags(fd) & Libc.O_APPEND) != 0);
        }
        renew(out, FileDescriptor.out, outEncoding);
        renew(err, FileDescriptor.err, errEncoding);
    }

    void openInput(Demand demand) {
        InputStream file = Host.keepsState() ? new Input() : new FileInputStream(FileDescriptor.in);
        System.setIn(new BufferedInputStream(demand.of(file)));
    }

    Charset charset() {
        return outEncoding == null ? Charset.defaultCharset() : Charset.forName(outEncoding);
    }

    /** Lets go of the caller's descriptors, so that a pipe's reader sees its end. */
    void release() {
        Libc.flush();
        for (int fd : taken) {
            Libc.dup2(Libc.NULL, fd);
        }
    }

    /** Names the closed streams that the tool must have let go: a writer on top of one stays closed for good. */
    void account(Leftovers leftovers, Settings settings) {
        for (int fd = 1; fd < STANDARD.length; fd++) {
            if (!STANDARD[fd].valid()) {
                for (Object stream : madeByTool(fd)) {
                    leftovers.mustBeGarbage(stream, CLOSED);
                }
                renew(fd);
            }
        }
        if (sink.get(out) == null) {
            out = replace(out, leftovers, settings);
        }
        if (sink.get(err) == null) {
            err = replace(err, leftovers, settings);
            initialErr.set(null, err);
        }
    }

    /** Returns a stream that the next call will open. */
    private static PrintStream replace(PrintStream closed, Leftovers leftovers, Settings settings) {
        PrintStream next = new PrintStream(PrintStream.nullOutputStream());
        settings.replace(closed, next);
        leftovers.mustBeGarbage(closed, CLOSED);
        return next;
    }

    /** Returns the streams made from a standard FileDescriptor in this call, except the first, which is the host's. */
    static List<?> madeByTool(int fd) {
        List<?> all = ATTACHED.get(STANDARD[fd]);
        return all == null ? List.of() : all.subList(1, all.size());
    }

    /** Reopens a standard FileDescriptor, and makes it forget the streams that were made from it. */
    static void renew(int fd) {
        Slot.copy(Libc.descriptor(fd), STANDARD[fd]);
    }

    private void renew(PrintStream stream, FileDescriptor descriptor, String encoding) {
        FileOutputStream file = new FileOutputStream(descriptor);
        Slot.copy(Jni.object(Jni.CALL_STATIC_OBJECT, System.class, newPrintStream, file, encoding), stream);
        // A PrintStream's encoder writes back into the stream that made it.
        Object encoder = encoderOfWriter.get(writerOfStream.get(stream));
        outOfEncoder.set(encoder, stream);
    }
}
