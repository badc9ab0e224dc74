package nailgun.host;

import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FilterInputStream;
import java.io.IOException;
import java.util.List;
import java.util.Vector;
import jdk.internal.vm.annotation.Hidden;

/**
 * What lies under one call's System.in where state is kept. It notes its use: a reader that the tool keeps in a
 * static field holds input that it read ahead, or has seen the end, and must not serve the next caller.
 */
final class Input extends FilterInputStream {
    private static final String KEPT = "the tool keeps a reader of standard input that it has used";
    private static final List<Input> USED = new Vector<>();
    private static final Slot CONSOLE = Slot.ofStatic(System.class, "cons");
    private static volatile Input newest;

    private volatile boolean used;

    Input() {
        super(new FileInputStream(FileDescriptor.in));
        newest = this;
    }

    /** Names the streams that the tool must have let go. */
    static void account(Leftovers leftovers) {
        for (Input input : USED.toArray(new Input[0])) {
            if (input != newest) {
                leftovers.spoil(KEPT);
            } else {
                leftovers.mustBeGarbage(input, KEPT);
            }
        }
        // The use of these cannot be seen. The console keeps one for good, but a terminal gives it a line at a time.
        if (CONSOLE.get(null) == null) {
            for (Object stream : Streams.madeByTool(0)) {
                leftovers.mustBeGarbage(stream, "the tool keeps a reader of FileDescriptor.in");
            }
        }
        forget();
    }

    static void forget() {
        USED.clear();
        newest = null;
        System.setIn(null);
        Streams.renew(0);
    }

    private void use() {
        if (!used) {
            used = true;
            USED.add(this);
        }
    }

    @Hidden
    @Override
    public int read() throws IOException {
        use();
        return in.read();
    }

    @Hidden
    @Override
    public int read(byte[] buffer, int offset, int length) throws IOException {
        use();
        return in.read(buffer, offset, length);
    }

    @Hidden
    @Override
    public void close() throws IOException {
        use();
        in.close();
    }
}
