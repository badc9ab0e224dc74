package nailgun.host.guards;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import nailgun.host.sys.BigEndian;

/** The socket on which the server rewrites classes. Its package rewrite describes the modes and the messages. */
final class Rewriter {
    static final char LASTING = 'L';
    static final char PASSING = 'P';
    static final char WATCHED = 'W';
    static final char OUTLINE = 'O';

    private final InputStream in;
    private final OutputStream out;
    /** Stays set if an error, such as a stack overflow, has cut an exchange short. */
    private boolean exchanging;

    Rewriter(InputStream in, OutputStream out) {
        this.in = in;
        this.out = out;
    }

    synchronized Rewritten rewrite(char mode, byte[] file) throws IOException {
        if (exchanging) {
            throw new IOException("an earlier class was left half sent");
        }
        byte[] request = new byte[5 + file.length];
        request[0] = (byte) mode;
        BigEndian.put(request, 1, file.length);
        System.arraycopy(file, 0, request, 5, file.length);
        exchanging = true;
        out.write(request);
        byte[] sizes = read(8);
        byte[] answer = read(BigEndian.get(sizes, 0) + BigEndian.get(sizes, 4));
        exchanging = false;
        return new Rewritten(answer, BigEndian.get(sizes, 0));
    }

    private byte[] read(int size) throws IOException {
        byte[] bytes = new byte[size];
        if (in.readNBytes(bytes, 0, size) < size) {
            throw new IOException("the server has gone");
        }
        return bytes;
    }
}
