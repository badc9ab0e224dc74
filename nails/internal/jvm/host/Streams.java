package nailgun.host;

import java.io.BufferedInputStream;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.OutputStreamWriter;
import java.io.PrintStream;

/**
 * Makes a caller's streams the descriptors 0, 1 and 2 of the process, which serves every thread, native code and
 * children alike. System.out and System.err stay the same objects, since tools keep them in static fields.
 */
final class Streams {
    private static final FileDescriptor[] STANDARD = {FileDescriptor.in, FileDescriptor.out, FileDescriptor.err};

    private final int nothing = Libc.openNull();
    private final PrintStream out = System.out;
    private final PrintStream err = System.err;
    private final Slot append = Slot.of(FileDescriptor.class, "append");
    private final Slot writerOfStream = Slot.of(PrintStream.class, "charOut");
    private final Slot encoderOfWriter = Slot.of(OutputStreamWriter.class, "se");
    private final long newPrintStream;
    private final String outEncoding;
    private final String errEncoding;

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

    /** Takes over the call's descriptors. */
    void attach(int[] streams) {
        for (int fd = 0; fd < streams.length; fd++) {
            Libc.dup2(streams[fd], fd);
            Libc.close(streams[fd]);
            renew(fd);
            append.setBoolean(STANDARD[fd], (Libc.flags(fd) & Libc.O_APPEND) != 0);
        }
        System.setIn(new BufferedInputStream(new Input()));
        renew(out, FileDescriptor.out, outEncoding);
        renew(err, FileDescriptor.err, errEncoding);
    }

    /** Lets go of the caller's descriptors, so that a pipe's reader sees its end. */
    void release() {
        Libc.flush();
        for (int fd = 0; fd < STANDARD.length; fd++) {
            Libc.dup2(nothing, fd);
        }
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
        Slot.of(encoder.getClass(), "out").set(encoder, stream);
    }
}
