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
    private static final long BUFFER = Native.allocate(256);
    private static final long EMPTY = Native.string("");

    final int type;
    final long inode;
    /** The time of the last change, in nanoseconds since 1970. */
    final long changed;
    private final long size;
    private final long device;

    private Stamp(int fd, long path, int flags) {
        synchronized (Stamp.class) {
            if ((int) Native.call(STATX, fd, path, flags, BASIC_STATS, BUFFER) != 0) {
                Native.MEMORY.setMemory(BUFFER, 256, (byte) 0);
            }
            type = Native.MEMORY.getChar(BUFFER + 28) >> 12;
            inode = Native.MEMORY.getLong(BUFFER + 32);
            size = Native.MEMORY.getLong(BUFFER + 40);
            device = Native.MEMORY.getLong(BUFFER + 136);
            changed = Native.MEMORY.getLong(BUFFER + 96) * 1_000_000_000 + Native.MEMORY.getInt(BUFFER + 104);
        }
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
