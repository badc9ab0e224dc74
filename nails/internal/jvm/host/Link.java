package nailgun.host;

import java.io.DataInputStream;
import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;

/** The socket to the server. message.go in the package warm describes the messages. */
final class Link {
    private static final int MSG_CMSG_CLOEXEC = 0x40000000;
    private static final int CONTROL_SIZE = 32;
    private static final int THREE_DESCRIPTORS = 28;

    private final int fd = Libc.duplicate(0);
    private final FileDescriptor descriptor = Libc.descriptor(fd);
    private final DataInputStream in = new DataInputStream(new FileInputStream(descriptor));
    private final FileOutputStream out = new FileOutputStream(descriptor);
    private final long recvmsg = Native.symbol("recvmsg");
    private final long header = Native.allocate(56);
    private final long vector = Native.allocate(24);
    private final long control = Native.allocate(CONTROL_SIZE);

    FileDescriptor descriptor() {
        return descriptor;
    }

    /** Waits for a call, passing over news of a client whose call is over. Returns null if the server has gone. */
    Call receive() throws IOException {
        while (true) {
            Native.MEMORY.putLong(vector, vector + 16);
            Native.MEMORY.putLong(vector + 8, 1);
            Native.MEMORY.putLong(header + 16, vector);
            Native.MEMORY.putLong(header + 24, 1);
            Native.MEMORY.putLong(header + 32, control);
            Native.MEMORY.putLong(header + 40, CONTROL_SIZE);
            Native.MEMORY.putLong(control, 0);
            // The descriptors come with the first byte of a message's length.
            if (Native.call(recvmsg, fd, header, MSG_CMSG_CLOEXEC) == 1) {
                byte[] length = {Native.MEMORY.getByte(vector + 16), 0, 0, 0};
                in.readFully(length, 1, 3);
                byte[] body = new byte[ByteBuffer.wrap(length).getInt()];
                in.readFully(body);
                Message message = new Message(body);
                if (!message.has("left")) {
                    return new Call(streams(), message);
                }
            } else if ((Libc.poll(fd, 0, 0) & Libc.POLLHUP) != 0) {
                return null;
            }
        }
    }

    private int[] streams() throws IOException {
        if (Native.MEMORY.getLong(control) != THREE_DESCRIPTORS) {
            throw new IOException("the call's descriptors did not arrive");
        }
        int[] streams = new int[3];
        for (int i = 0; i < streams.length; i++) {
            streams[i] = Native.MEMORY.getInt(control + 16 + 4L * i);
        }
        return streams;
    }

    /** Sends a message of names and values in turn. A field whose value is null is left out. */
    void send(String... fields) throws IOException {
        out.write(Message.frame(fields));
    }

    /** During a call the server writes only to say that the client has gone. */
    boolean clientLeaves(int withinMillis) {
        return Libc.poll(fd, Libc.POLLIN, withinMillis) != 0;
    }
}
