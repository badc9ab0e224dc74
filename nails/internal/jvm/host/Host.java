package nailgun.host;

import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.List;

/** Starts a worker. Its one argument is the host's directory; the server's first message says the rest. */
public final class Host {
    /** The classes that look up private members of the JDK as they are initialised. None may wait for a call to do so. */
    private static final Class<?>[] RESOLVERS = {
        Archives.class, Descriptors.class, Entry.class, Exit.class, Fence.class, Hooks.class, Pools.class, Settings.class,
        Leftovers.class, Stopwatch.class, Strays.class, Threads.class, VirtualThreads.class,
    };
    private static final Class<?>[] FRESH_RESOLVERS = {
        ClassCaches.class, Finalisers.class, FixedProperties.class, Initialiser.class, Libraries.class,
        Options.class, Passing.class, Sites.class, StaticFields.class, SystemLoader.class,
    };

    private static boolean keepsState;

    private Host() {
    }

    /** Tells whether static fields live on between calls. */
    static boolean keepsState() {
        return keepsState;
    }

    public static void main(String[] args) throws IOException {
        // The JVM has said what it would say to any program; what it says of the host is not for callers.
        new FileOutputStream(FileDescriptor.err).close();
        FileDescriptor server = FileDescriptor.in;
        Link link;
        Supervisor supervisor;
        try {
            Jni.start(args[0] + "/bridge.so");
            link = new Link(Libc.duplicate(0));
            server = link.descriptor();
            supervisor = start(args[0], link);
        } catch (Exception | LinkageError | InternalError e) {
            Throwable cause = e instanceof ExceptionInInitializerError ? e.getCause() : e;
            boolean expected = cause instanceof UnsupportedOperationException;
            String reason = expected ? cause.getMessage() : "the host cannot start: " + cause;
            new FileOutputStream(server).write(Message.frame("declined", reason));
            return;
        }
        try {
            supervisor.serve(link);
        } catch (Throwable e) {
            e.printStackTrace();
        } finally {
            Libc.exit(1);
        }
    }

    /** Reads the message that recipe.setUp in the server describes. */
    private static Supervisor start(String directory, Link link) throws IOException, ReflectiveOperationException {
        Message setUp = link.receive();
        keepsState = setUp.has("keep-state");
        Streams streams = new Streams(setUp.strings("terminals")[0]);
        // Every exit and halt goes to the host from now on.
        jdk.internal.module.Modules.addReads(Object.class.getModule(), Host.class.getModule());
        Jvmti.redefine(Runtime.class, read(directory + "/Runtime.class"));
        ClassPath.install(setUp.strings("entry"));
        initialise(RESOLVERS);
        if (!keepsState) {
            initialise(FRESH_RESOLVERS);
            Options.install(setUp.strings("own-option"));
        }
        if (setUp.descriptors.length > 0) {
            Loading.start(setUp.descriptors[0], read(directory + "/Guard.class"), setUp.has("boot-path"));
        } else {
            Loaded.watch(0);
        }
        FixedProperties.noteChanged(List.of(setUp.strings("property")));
        JdkState.forgetHost();
        Entry tool = setUp.has("tool") ? Entry.launch(setUp.strings("mode")[0], setUp.strings("tool")[0]) : null;
        JdkState.note();
        return new Supervisor(streams, new Environment(setUp.strings("own-variable")), tool, setUp);
    }

    private static void initialise(Class<?>[] classes) {
        for (Class<?> type : classes) {
            Jni.initialise(type);
        }
    }

    private static byte[] read(String file) throws IOException {
        try (InputStream in = new FileInputStream(file)) {
            return in.readAllBytes();
        }
    }
}
