package nailgun.host.wire;

import java.io.IOException;

/** One request of the server. */
public final class Call {
    /** The descriptors as they arrived, and the numbers that the caller has them under: 0, 1, 2 and perhaps more. */
    public final int[] streams;
    public final int[] numbers;
    public final int umask;
    public final byte[] directory;
    /** The class to run, if the worker was not started for one. */
    public final String target;
    /** What a new JVM would say on stderr before the tool runs. */
    public final byte[] preamble;
    public final String[] args;
    /** Whether the server waits to be asked for the input. */
    public final boolean inputDeferred;
    /** The entries of the class path, as absolute names. */
    public final String[] classPath;
    public final byte[][] environment;
    /** The system properties that the launcher derives from the command line, as name=value. */
    public final String[] properties;
    /** The -D options whose values may differ from the worker's, as name=value. They are among the properties too. */
    public final String[] definitions;
    /** What a stock nail may ask besides: the command's name, the client's address and port, and its variables. */
    public final String[] client;

    public Call(Message request) throws IOException {
        streams = request.descriptors;
        if (streams.length != request.bytes("fd").length) {
            throw new IOException("the call's descriptors did not arrive");
        }
        numbers = new int[streams.length];
        for (int i = 0; i < numbers.length; i++) {
            numbers[i] = Integer.parseInt(request.strings("fd")[i]);
        }
        inputDeferred = request.has("held");
        classPath = request.strings("entry");
        umask = Integer.parseInt(request.string("umask"));
        directory = request.bytes("dir")[0];
        target = request.string("target");
        preamble = request.bytes("preamble")[0];
        args = request.strings("arg");
        environment = request.bytes("env");
        properties = request.strings("property");
        definitions = request.strings("definition");
        client = request.strings("client");
    }
}
