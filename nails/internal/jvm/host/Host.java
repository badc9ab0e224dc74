package nailgun.host;

import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.Arrays;

/**
 * Starts a worker. The arguments are the host's directory, the streams that are on a terminal, a mode, the tool,
 * and the names of the variables that no call replaces.
 */
public final class Host {
    private Host() {
    }

    public static void main(String[] args) throws IOException {
        // The JVM has said what it would say to any program; what it says of the host is not for callers.
        new FileOutputStream(FileDescriptor.err).close();
        FileDescriptor server = FileDescriptor.in;
        Supervisor supervisor;
        try {
            Jni.start(args[0] + "/bridge.so");
            Link link = new Link();
            server = link.descriptor();
            Streams streams = new Streams(args[1]);
            ClassPath classPath = new ClassPath();
            Entry entry = args[2].equals("nails") ? null : Entry.launch(args[3], args[2].equals("jar"));
            divertExit(args[0] + "/Runtime.class");
            Environment environment = new Environment(Arrays.asList(args).subList(4, args.length));
            supervisor = new Supervisor(link, streams, classPath, environment, entry);
        } catch (Exception | LinkageError | InternalError e) {
            String reason = e instanceof UnsupportedOperationException ? e.getMessage() : "the host cannot start: " + e;
            new FileOutputStream(server).write(Message.frame("declined", reason));
            return;
        }
        try {
            supervisor.serve();
        } catch (Throwable e) {
            e.printStackTrace();
        } finally {
            Libc.exit(1);
        }
    }

    /** Installs the copy of java.lang.Runtime that Pack made. */
    private static void divertExit(String file) throws IOException {
        jdk.internal.module.Modules.addReads(Object.class.getModule(), Host.class.getModule());
        try (InputStream in = new FileInputStream(file)) {
            Jvmti.redefine(Runtime.class, in.readAllBytes());
        }
    }
}
