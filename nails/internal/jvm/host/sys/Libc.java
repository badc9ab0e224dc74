package nailgun.host.sys;

import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;

/** The system calls that Java lacks. Their constants and layouts are the same on amd64 and arm64. */
public final class Libc {
    public static final int POLLIN = 0x1;
    static final int POLLHUP = 0x10;
    public static final int O_ACCMODE = 3;
    public static final int O_APPEND = 0x400;
    /** How the JVM turns file names and arguments into strings. */
    public static final Charset NAMES = Charset.forName(System.getProperty("sun.jnu.encoding"));
    public static final Charset UTF_8 = StandardCharsets.UTF_8;

    private static final int F_SETLK = 6;
    private static final int F_UNLCK = 2;
    private static final int F_GETFL = 3;
    private static final int F_DUPFD_CLOEXEC = 1030;
    private static final int O_RDWR_CLOEXEC = 0x80002;
    private static final int PATH_MAX = 4096;
    private static final int WNOHANG_WEXITED_WNOWAIT = 0x1000005;
    private static final long CLOSE = Native.symbol("close");
    private static final long DUP2 = Native.symbol("dup2");
    private static final long FCNTL = Native.symbol("fcntl");
    private static final long POLL = Native.symbol("poll");
    private static final long CHDIR = Native.symbol("chdir");
    private static final long GETCWD = Native.symbol("getcwd");
    private static final long UMASK = Native.symbol("umask");
    private static final long WAITID = Native.symbol("waitid");
    private static final long FFLUSH = Native.symbol("fflush");
    private static final long EXIT = Native.symbol("_exit");
    private static final long BUFFER = Native.allocate(PATH_MAX);
    private static final Slot NUMBER = Slot.of(FileDescriptor.class, "fd");
    /** A descriptor of /dev/null. */
    public static final int NULL =
        require(Native.call(Native.symbol("open"), Native.string("/dev/null"), O_RDWR_CLOEXEC, 0), "open");

    private Libc() {
    }

    public static FileDescriptor descriptor(int fd) {
        FileDescriptor descriptor = new FileDescriptor();
        NUMBER.setInt(descriptor, fd);
        return descriptor;
    }

    public static int number(FileDescriptor descriptor) {
        return NUMBER.getInt(descriptor);
    }

    /** Gives up the process's locks on a file. */
    public static void unlock(int fd) {
        long lock = Native.allocate(32);
        Native.MEMORY.putShort(lock, (short) F_UNLCK);
        Native.call(FCNTL, fd, F_SETLK, lock);
        Native.MEMORY.freeMemory(lock);
    }

    public static int duplicate(int fd) {
        return require(Native.call(FCNTL, fd, F_DUPFD_CLOEXEC, 3), "fcntl");
    }

    public static void dup2(int from, int to) {
        require(Native.call(DUP2, from, to, 0), "dup2");
    }

    public static void close(int fd) {
        Native.call(CLOSE, fd, 0, 0);
    }

    /** Returns the flags that a descriptor was opened with, or -1. */
    public static int flags(int fd) {
        return (int) Native.call(FCNTL, fd, F_GETFL, 0);
    }

    /** Returns the events on a descriptor: none after the time-out or a signal. */
    public static int poll(int fd, int events, int millis) {
        long request = Native.allocate(8);
        Native.MEMORY.putInt(request, fd);
        Native.MEMORY.putShort(request + 4, (short) events);
        Native.call(POLL, request, 1, millis);
        int found = Native.MEMORY.getShort(request + 6);
        Native.MEMORY.freeMemory(request);
        return found;
    }

    /** Changes directory and returns the real path, or null. */
    public static byte[] enter(byte[] directory) {
        long path = Native.string(directory);
        boolean entered = (int) Native.call(CHDIR, path, 0, 0) == 0 && Native.call(GETCWD, BUFFER, PATH_MAX, 0) != 0;
        Native.MEMORY.freeMemory(path);
        return entered ? Native.bytes(BUFFER) : null;
    }

    public static void umask(int mask) {
        Native.call(UMASK, mask, 0, 0);
    }

    public static int pid() {
        return (int) Native.call(Native.symbol("getpid"), 0, 0, 0);
    }

    /** Writes what native code has printed, as the end of the process would. */
    public static void flush() {
        Native.call(FFLUSH, 0, 0, 0);
    }

    /** Ends the process at once. The JVM's own way waits for threads that are in native code. */
    public static void exit(int status) {
        Native.call(EXIT, status, 0, 0);
    }

    public static boolean hasChildren() {
        return (int) Native.call(WAITID, 0, 0, BUFFER, WNOHANG_WEXITED_WNOWAIT, 0) == 0;
    }

    /** Tells the caller, on its stderr, that a warm call may differ from a cold one. */
    public static void warn(String warning, String hint) {
        String text = "ng: warning: " + warning + "\nng: hint: " + hint + "\n";
        try {
            new FileOutputStream(descriptor(2)).write(text.getBytes(UTF_8));
        } catch (IOException ignored) {
            // Nobody reads the caller's stderr.
        }
    }

    private static int require(long result, String name) {
        if ((int) result < 0) {
            throw new IllegalStateException(name + " failed");
        }
        return (int) result;
    }
}
