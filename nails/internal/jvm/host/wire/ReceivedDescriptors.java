package nailgun.host.wire;

import java.util.HashSet;
import java.util.Set;
import nailgun.host.sys.Libc;

/**
 * The open descriptors that the server has sent, which must not be taken for ones that the tool has opened.
 * This object is also the lock for receiving and closing them.
 */
public final class ReceivedDescriptors {
    private final Set<Integer> open = new HashSet<>();

    public synchronized void add(int fd) {
        open.add(fd);
    }

    public synchronized boolean contains(int fd) {
        return open.contains(fd);
    }

    public synchronized void close(int... descriptors) {
        for (int fd : descriptors) {
            Libc.close(fd);
            open.remove(fd);
        }
    }
}
