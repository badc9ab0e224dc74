package nailgun.host.wire;

import java.io.DataInputStream;
import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Native;

/** A socket to the server. */
public final class Link {
    private static final int MSG_CMSG_CLOEXEC = 0x40000000;
    private static final long RECVMSG = Native.symbol("recvmsg");
    // The parts of the memory that recvmsg uses, after the struct msghdr.
    private static final int VECTOR = 56;
    private static final int BYTE = 72;
    private static final int CONTROL = 80;
    private static final int CONTROL_HEADER = 16;
    private static final int CONTROL_SIZE = 1024;

    public final ReceivedDescriptors received;
    private final int fd;
    private final FileDescriptor descriptor;
    private final DataInputStream in;
    private final FileOutputStream out;

    public Link(int fd, ReceivedDescriptors received) {
        this.received = received;
        this.fd = fd;
        descriptor = Libc.descriptor(fd);
        in = new DataInputStream(new FileInputStream(descriptor));
        out = new FileOutputStream(descriptor);
    }

    public FileDescriptor descriptor() {
        return descriptor;
    }

    /** Waits for a message. Returns null if the server has gone. */
    public Message receive() throws IOException {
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
        synchronized (received) {
            if (Native.call(RECVMSG, fd, header, MSG_CMSG_CLOEXEC) != 1) {
                return null;
            }
            int[] descriptors = new int[(int) Math.max(0, Native.MEMORY.getLong(header + CONTROL) - CONTROL_HEADER) / 4];
            for (int i = 0; i < descriptors.length; i++) {
                descriptors[i] = Native.MEMORY.getInt(header + CONTROL + CONTROL_HEADER + 4L * i);
                received.add(descriptors[i]);
            }
            return descriptors;
        }
    }

    /** Waits for a call, passing over news of a client whose call is over. Returns null if the server has gone. */
    public Call receiveCall() throws IOException {
        for (Message message = receive(); message != null; message = receive()) {
            if (message.has("fd")) {
                return new Call(message);
            }
        }
        return null;
    }

    /** Sends a message of names and values in turn. A field whose value is null is left out. */
    public void send(String... fields) throws IOException {
        out.write(Message.frame(fields));
    }

    /** Tells the server that the worker is of no further use, and which file's change is to blame, if that is not null. */
    public void declineAsStale(String reason, String file) throws IOException {
        send("stale", "", "declined", reason, "file", file);
    }

    /**
     * Says that the program is about to run, and waits for the server to agree. If this returns false, the server has given
     * the call up and may run it elsewhere, so none of the program may run here.
     */
    public boolean begin(boolean graceful) {
        try {
            send("began", Integer.toString(Libc.pid()), "graceful", graceful ? "" : null);
            return receive() != null;
        } catch (IOException e) {
            return false;
        }
    }

    /** Tells whether a message has come, or the server has gone. */
    public boolean hasNews(int withinMillis) {
        return Libc.poll(fd, Libc.POLLIN, withinMillis) != 0;
    }
}
