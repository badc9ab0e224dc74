package nailgun.host;

/** What statx says of a file at one moment. Any write to the file, or its replacement, gives another stamp. */
final class Stamp {
    static final int DIRECTORY = 4;
    static final int REGULAR = 8;
    static final int CHARACTER_DEVICE = 2;
    static final int ABSENT = 0;

    private static final int AT_FDCWD = -100;
    private static final int AT_EMPTY_PATH = 0x1000;
    private static final int BASIC_STATS = 0x7ff;
    private static final long STATX = Native.symbol("statx");
    private static final int SIZE = 256;
    private static final long EMPTY = Native.string("");

    final int type;
    final long inode;
    /** The time of the last change, in nanoseconds since 1970. */
    final long changed;
    private final long size;
    private final long device;

    /** It takes no lock: the supervisor stamps descriptors while a thread of the tool may be frozen in here. */
    private Stamp(int fd, long path, int flags) {
        long buffer = Native.allocate(SIZE);
        // A failure leaves the zeros, which stand for an absent file.
        Native.call(STATX, fd, path, flags, BASIC_STATS, buffer);
        type = Native.MEMORY.getChar(buffer + 28) >> 12;
        inode = Native.MEMORY.getLong(buffer + 32);
        size = Native.MEMORY.getLong(buffer + 40);
        device = Native.MEMORY.getLong(buffer + 136);
        changed = Native.MEMORY.getLong(buffer + 96) * 1_000_000_000 + Native.MEMORY.getInt(buffer + 104);
        Native.MEMORY.freeMemory(buffer);
    }

    static Stamp of(String file) {
        long path = Native.string(file.getBytes(Libc.NAMES));
        Stamp stamp = new Stamp(AT_FDCWD, path, 0);
        Native.MEMORY.freeMemory(path);
        return stamp;
    }

    static Stamp of(int fd) {
        return new Stamp(fd, EMPTY, AT_EMPTY_PATH);
    }

    boolean sameFile(Stamp other) {
        return other != null && inode == other.inode && device == other.device;
    }

    /** A directory only has to be there still: what was read from it has stamps of its own. */
    boolean matches(Stamp other) {
        return type == other.type
            && (type == DIRECTORY || inode == other.inode && size == other.size && changed == other.changed);
    }
}
