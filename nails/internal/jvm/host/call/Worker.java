package nailgun.host.call;

import nailgun.host.classes.Archives;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.classes.LoadedLibraries;
import nailgun.host.classes.Loaders;
import nailgun.host.ending.Exits;
import nailgun.host.process.Descriptors;
import nailgun.host.process.Environment;
import nailgun.host.process.Settings;
import nailgun.host.process.Signals;
import nailgun.host.process.Streams;
import nailgun.host.sys.Fence;
import nailgun.host.sys.Freezer;
import nailgun.host.sys.Linker;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Stamp;
import nailgun.host.wire.ReceivedDescriptors;
import nailgun.host.wire.SetUp;

/** The parts of a worker that are the same under every state policy. */
public final class Worker {
    public final Freezer freezer = new Freezer();
    public final Fence fence = new Fence();
    public final Exits exits = new Exits();
    public final Loaders loaders = new Loaders();
    public final Archives archives = new Archives();
    public final LoadedClasses loaded = new LoadedClasses(loaders, freezer);
    public final ReceivedDescriptors received;
    public final Streams streams;
    public final Environment environment;
    public final Signals signals;
    public final Descriptors descriptors;

    public Worker(SetUp setUp, ReceivedDescriptors received) {
        this.received = received;
        streams = new Streams(setUp.terminals);
        environment = new Environment(setUp.ownVariables);
        signals = new Signals();
        descriptors = new Descriptors(received, archives);
        Methods.initialiseAll(Linker.class, LoadedLibraries.class, Settings.class);
        if (Stamp.of("/dev/null").type == Stamp.ABSENT) {
            throw new UnsupportedOperationException("statx does not work here, so changed files would go unnoticed");
        }
    }
}
