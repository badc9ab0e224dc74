package nailgun.host;

import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.lang.ref.Reference;

/** The socket on which the server rewrites classes. */
final class Rewriter {
    static final char LASTING = 'L';
    static final char PASSING = 'P';
    static final char WATCHED = 'W';

    private final FileInputStream in;
    private final FileOutputStream out;
    /** Stays set if an error, such as a stack overflow, has cut an exchange short. */
    private boolean exchanging;

    Rewriter(int fd) {
        in = new FileInputStream(Libc.descriptor(fd));
        out = new FileOutputStream(Libc.descriptor(fd));
    }

    synchronized Rewritten rewrite(char mode, byte[] file, Reference<ClassLoader> loader) throws IOException {
        if (exchanging) {
            throw new IOException("an earlier class was left half sent");
        }
        byte[] request = new byte[5 + file.length];
        request[0] = (byte) mode;
        for (int i = 0; i < 4; i++) {
            request[1 + i] = (byte) (file.length >> 24 - 8 * i);
        }
        System.arraycopy(file, 0, request, 5, file.length);
        exchanging = true;
        out.write(request);
        byte[] sizes = read(8);
        byte[] answer = read(number(sizes, 0) + number(sizes, 4));
        exchanging = false;
        return new Rewritten(answer, number(sizes, 0), loader);
    }

    private byte[] read(int size) throws IOException {
        byte[] bytes = new byte[size];
        if (in.readNBytes(bytes, 0, size) < size) {
            throw new IOException("the server has gone");
        }
        return bytes;
    }

    private static int number(byte[] bytes, int at) {
        return bytes[at] << 24 | (bytes[at + 1] & 0xff) << 16 | (bytes[at + 2] & 0xff) << 8 | bytes[at + 3] & 0xff;
    }
}
