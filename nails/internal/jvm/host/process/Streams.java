package nailgun.host.process;

import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.FilterOutputStream;
import java.io.OutputStreamWriter;
import java.io.PrintStream;
import java.nio.charset.Charset;
import java.util.ArrayList;
import java.util.List;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Layout;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;
import nailgun.host.wire.Call;

/**
 * Makes a caller's streams the descriptors 0, 1 and 2 of the process, which serves every thread, native code and
 * children alike. System.out and System.err stay the same objects, since the JDK keeps them in static fields.
 */
public final class Streams {
    private static final FileDescriptor[] STANDARD = {FileDescriptor.in, FileDescriptor.out, FileDescriptor.err};
    private static final Slot ATTACHED = Slot.of(FileDescriptor.class, "otherParents");

    private final Layout descriptorLayout = new Layout(FileDescriptor.class);
    private final Layout streamLayout = new Layout(PrintStream.class);
    private final Slot sink = Slot.of(FilterOutputStream.class, "out");
    private final Slot append = Slot.of(FileDescriptor.class, "append");
    private final Slot writerOfStream = Slot.of(PrintStream.class, "charOut");
    private final Slot encoderOfWriter = Slot.of(OutputStreamWriter.class, "se");
    private final Slot outOfEncoder = Slot.of(Slot.type("sun.nio.cs.StreamEncoder"), "out");
    /** The JDK keeps the first System.err for its warnings. */
    private final Slot initialErr = Slot.ofStatic(System.class, "initialErrStream", "initialErr");
    private final long newPrintStream;
    private final String outEncoding;
    private final String errEncoding;
    private int[] taken = {0, 1, 2};
    private PrintStream out = System.out;
    private PrintStream err = System.err;

    /** The terminals are the digits of the streams that every call of this worker has on a terminal. */
    public Streams(String terminals) {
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
        return Methods.ofStatic(System.class, "newPrintStream",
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
    public void attach(Call call) {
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

    public Charset charset() {
        return outEncoding == null ? Charset.defaultCharset() : Charset.forName(outEncoding);
    }

    /** Lets go of the caller's descriptors, so that a pipe's reader sees its end. */
    public void release() {
        Libc.flush();
        for (int fd : taken) {
            Libc.dup2(Libc.NULL, fd);
        }
    }

    /**
     * Replaces the output streams that a call has closed, in the given settings too, and returns them. A writer on top
     * of such a stream stays closed for good.
     */
    public List<Object> replaceClosed(Settings settings) {
        List<Object> closed = new ArrayList<>();
        for (int fd = 1; fd < STANDARD.length; fd++) {
            if (!STANDARD[fd].valid()) {
                closed.addAll(madeByTool(fd));
                renew(fd);
            }
        }
        if (sink.get(out) == null) {
            closed.add(out);
            out = replace(out, settings);
        }
        if (sink.get(err) == null) {
            closed.add(err);
            err = replace(err, settings);
            initialErr.set(null, err);
        }
        return closed;
    }

    /** Returns a stream that the next call will open. */
    private static PrintStream replace(PrintStream closed, Settings settings) {
        PrintStream next = new PrintStream(PrintStream.nullOutputStream());
        settings.replace(closed, next);
        return next;
    }

    /** Returns the streams made from a standard FileDescriptor in this call, except the first, which is the host's. */
    public static List<?> madeByTool(int fd) {
        List<?> all = ATTACHED.get(STANDARD[fd]);
        return all == null ? List.of() : all.subList(1, all.size());
    }

    /** Reopens a standard FileDescriptor, and makes it forget the streams that were made from it. */
    public void renew(int fd) {
        descriptorLayout.copy(Libc.descriptor(fd), STANDARD[fd]);
    }

    private void renew(PrintStream stream, FileDescriptor descriptor, String encoding) {
        FileOutputStream file = new FileOutputStream(descriptor);
        streamLayout.copy(Jni.object(Jni.CALL_STATIC_OBJECT, System.class, newPrintStream, file, encoding), stream);
        // A PrintStream's encoder writes back into the stream that made it.
        Object encoder = encoderOfWriter.get(writerOfStream.get(stream));
        outOfEncoder.set(encoder, stream);
    }
}
