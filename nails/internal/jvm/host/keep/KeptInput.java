package nailgun.host.keep;

import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FilterInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.List;
import java.util.Vector;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.ending.Leftovers;
import nailgun.host.process.Streams;
import nailgun.host.sys.Slot;

/**
 * Notes the use of each call's System.in. A reader that the tool keeps in a static field has read ahead, or has seen
 * the end of its input, and must not serve the next caller.
 */
final class KeptInput {
    private static final String KEPT = "the tool keeps a reader of standard input that it has used";
    private static final Slot CONSOLE = Slot.ofStatic(System.class, "cons");

    private final Streams streams;
    private final List<InputStream> used = new Vector<>();
    private volatile InputStream newest;

    KeptInput(Streams streams) {
        this.streams = streams;
    }

    /** Returns what is to lie under a call's System.in. */
    InputStream open() {
        newest = new Watched();
        return newest;
    }

    /** Names the streams that the tool must have let go. */
    void account(Leftovers leftovers) {
        for (InputStream input : used.toArray(new InputStream[0])) {
            if (input != newest) {
                leftovers.spoil(KEPT);
            } else {
                leftovers.mustBeGarbage(input, KEPT);
            }
        }
        // The use of a stream that the tool makes by itself cannot be seen. The console keeps such a stream for good,
        // which does no harm, since a terminal gives it a line at a time.
        if (CONSOLE.get(null) == null) {
            for (Object stream : Streams.madeByTool(0)) {
                leftovers.mustBeGarbage(stream, "the tool keeps a reader of FileDescriptor.in");
            }
        }
        forget();
    }

    /** Drops every reference of the host's and the JDK's to the call's input. */
    void forget() {
        used.clear();
        newest = null;
        System.setIn(null);
        streams.renew(0);
    }

    private final class Watched extends FilterInputStream {
        private volatile boolean noted;

        Watched() {
            super(new FileInputStream(FileDescriptor.in));
        }

        private void noteUse() {
            if (!noted) {
                noted = true;
                used.add(this);
            }
        }

        @Hidden
        @Override
        public int read() throws IOException {
            noteUse();
            return in.read();
        }

        @Hidden
        @Override
        public int read(byte[] buffer, int offset, int length) throws IOException {
            noteUse();
            return in.read(buffer, offset, length);
        }

        @Hidden
        @Override
        public void close() throws IOException {
            noteUse();
            in.close();
        }
    }
}
