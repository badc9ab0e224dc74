package nailgun.host;

import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStream;
import nailgun.host.call.Entry;
import nailgun.host.call.Runner;
import nailgun.host.call.StatePolicy;
import nailgun.host.call.Worker;
import nailgun.host.ending.Ending;
import nailgun.host.keep.KeepingPolicy;
import nailgun.host.process.JdkState;
import nailgun.host.reset.ResettingPolicy;
import nailgun.host.stock.ClassServer;
import nailgun.host.sys.Bridge;
import nailgun.host.sys.Libc;
import nailgun.host.wire.Link;
import nailgun.host.wire.Message;
import nailgun.host.wire.ReceivedDescriptors;
import nailgun.host.wire.SetUp;

/** Starts a worker, and puts its parts together. Its one argument is the host's directory; SetUp says the rest. */
public final class Host {
    private final Link link;
    private final SetUp setUp;
    private final Worker worker;
    private final Ending ending;
    private final Runner runner;
    /** The tool, or null if each call names a class. */
    private final Entry tool;

    private Host(String directory, Link link) throws IOException, ReflectiveOperationException {
        this.link = link;
        setUp = new SetUp(link.receive());
        worker = new Worker(setUp, link.received);
        StatePolicy policy = setUp.keepState
            ? new KeepingPolicy(worker, setUp)
            : new ResettingPolicy(worker, setUp, read(directory + "/Guard.class"));
        ending = new Ending(policy.endingRules(), worker.exits, worker.fence, worker.freezer,
            read(directory + "/Runtime.class"));
        JdkState.forgetHost();
        tool = setUp.tool == null ? null : Entry.launch(setUp.mode, setUp.tool);
        runner = new Runner(worker, policy, ending);
    }

    public static void main(String[] args) throws IOException {
        // The JVM has said what it would say to any program; what it says of the host is not for callers.
        new FileOutputStream(FileDescriptor.err).close();
        FileDescriptor server = FileDescriptor.in;
        Host host;
        try {
            Bridge.load(args[0] + "/bridge.so");
            Link link = new Link(Libc.duplicate(0), new ReceivedDescriptors());
            server = link.descriptor();
            host = new Host(args[0], link);
        } catch (Exception | LinkageError | InternalError e) {
            Throwable cause = e instanceof ExceptionInInitializerError ? e.getCause() : e;
            boolean expected = cause instanceof UnsupportedOperationException;
            String reason = expected ? cause.getMessage() : "the host cannot start: " + cause;
            new FileOutputStream(server).write(Message.frame("declined", reason));
            return;
        }
        try {
            host.serve();
        } catch (Throwable e) {
            e.printStackTrace();
        } finally {
            Libc.exit(1);
        }
    }

    /** Returns when the worker is unfit or the server has gone. */
    private void serve() throws IOException, InterruptedException {
        link.send("ready", Integer.toString(Libc.pid()));
        runner.preload(link, setUp.expectedClasses);
        if (tool != null) {
            runner.serve(link, tool);
        } else {
            new ClassServer(runner, worker, ending).serve(link);
        }
    }

    private static byte[] read(String file) throws IOException {
        try (InputStream in = new FileInputStream(file)) {
            return in.readAllBytes();
        }
    }
}
