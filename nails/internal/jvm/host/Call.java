package nailgun.host;

import java.nio.ByteBuffer;

/** One request of the server. The fields are read in the order in which link.go writes them. */
final class Call {
    final int[] streams;
    final int umask;
    final byte[] directory;
    /** The class to run, if the worker was not started for one. */
    final String target;
    /** What a new JVM would say on stderr before the tool runs. */
    final byte[] preamble;
    final String[] args;
    final byte[][] environment;
    /** The system properties that the launcher derives from a command line, as name=value. */
    final String[] properties;
    /** What a stock nail may ask besides: the command's name, the client's address and port, and its variables. */
    final String[] client;

    Call(int[] streams, ByteBuffer body) {
        this.streams = streams;
        umask = body.getInt();
        directory = bytes(body);
        target = new String(bytes(body), Libc.NAMES);
        preamble = bytes(body);
        args = strings(body);
        environment = list(body);
        properties = strings(body);
        client = strings(body);
    }

    private static byte[] bytes(ByteBuffer body) {
        byte[] bytes = new byte[body.getInt()];
        body.get(bytes);
        return bytes;
    }

    private static byte[][] list(ByteBuffer body) {
        byte[][] list = new byte[body.getInt()][];
        for (int i = 0; i < list.length; i++) {
            list[i] = bytes(body);
        }
        return list;
    }

    private static String[] strings(ByteBuffer body) {
        String[] strings = new String[body.getInt()];
        for (int i = 0; i < strings.length; i++) {
            strings[i] = new String(bytes(body), Libc.NAMES);
        }
        return strings;
    }
}
