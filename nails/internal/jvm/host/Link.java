package nailgun.host;

import java.io.DataInputStream;
import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.HashSet;
import java.util.Set;

/** A socket to the server. message.go in the package warm describes the messages. */
final class Link {
    private static final int MSG_CMSG_CLOEXEC = 0x40000000;
    private static final long RECVMSG = Native.symbol("recvmsg");
    // The parts of the memory that recvmsg uses, after the struct msghdr.
    private static final int VECTOR = 56;
    private static final int BYTE = 72;
    private static final int CONTROL = 80;
    private static final int CONTROL_HEADER = 16;
    private static final int CONTROL_SIZE = 1024;
    /** The open descriptors that the server has sent. It is also the lock for opening and closing them. */
    static final Set<Integer> RECEIVED = new HashSet<>();

    private final int fd;
    private final FileDescriptor descriptor;
    private final DataInputStream in;
    private final FileOutputStream out;

    Link(int fd) {
        this.fd = fd;
        descriptor = Libc.descriptor(fd);
        in = new DataInputStream(new FileInputStream(descriptor));
        out = new FileOutputStream(descriptor);
    }

    FileDescriptor descriptor() {
        return descriptor;
    }

    /** Waits for a message. Returns null if the server has gone. */
    Message receive() throws IOException {
        long header = Native.allocate(CONTROL + CONTROL_SIZE);
        try {
            Native.MEMORY.putLong(header + VECTOR, header + BYTE);
            Native.MEMORY.putLong(header + VECTOR + 8, 1);
            Native.MEMORY.putLong(header + 16, header + VECTOR);
            Native.MEMORY.putLong(header + 24, 1);
            Native.MEMORY.putLong(header + 32, header + CONTROL);
            Native.MEMORY.putLong(header + 40, CONTROL_SIZE);
            int[] descriptors = null;
            while (descriptors == null) {
                int events = Libc.poll(fd, Libc.POLLIN, -1);
                descriptors = events == 0 ? null : receiveFirstByte(header);
                if (descriptors == null && (events & ~Libc.POLLIN) != 0) {
                    return null;
                }
            }
            byte[] length = {Native.MEMORY.getByte(header + BYTE), 0, 0, 0};
            in.readFully(length, 1, 3);
            byte[] body = new byte[ByteBuffer.wrap(length).getInt()];
            in.readFully(body);
            return new Message(body, descriptors);
        } finally {
            Native.MEMORY.freeMemory(header);
        }
    }

    /** Returns the descriptors that come with the first byte of a message's length, or null if there is no byte. */
    private int[] receiveFirstByte(long header) {
        synchronized (RECEIVED) {
            if (Native.call(RECVMSG, fd, header, MSG_CMSG_CLOEXEC) != 1) {
                return null;
            }
            int[] descriptors = new int[(int) Math.max(0, Native.MEMORY.getLong(header + CONTROL) - CONTROL_HEADER) / 4];
            for (int i = 0; i < descriptors.length; i++) {
                descriptors[i] = Native.MEMORY.getInt(header + CONTROL + CONTROL_HEADER + 4L * i);
                RECEIVED.add(descriptors[i]);
            }
            return descriptors;
        }
    }

    static boolean hasReceived(int fd) {
        synchronized (RECEIVED) {
            return RECEIVED.contains(fd);
        }
    }

    /** Closes a descriptor that the server has sent. */
    static void close(int fd) {
        synchronized (RECEIVED) {
            Libc.close(fd);
            RECEIVED.remove(fd);
        }
    }

    /** Waits for a call, passing over news of a client whose call is over. Returns null if the server has gone. */
    Call receiveCall() throws IOException {
        for (Message message = receive(); message != null; message = receive()) {
            if (message.has("fd")) {
                return new Call(message);
            }
        }
        return null;
    }

    /** Sends a message of names and values in turn. A field whose value is null is left out. */
    void send(String... fields) throws IOException {
        out.write(Message.frame(fields));
    }

    /** Tells whether a message has come, or the server has gone. */
    boolean hasNews(int withinMillis) {
        return Libc.poll(fd, Libc.POLLIN, withinMillis) != 0;
    }
}
