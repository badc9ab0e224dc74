package nailgun.host;

/** One request of the server. */
final class Call {
    /** The descriptors as they arrived, and the numbers that the caller has them under: 0, 1, 2 and perhaps more. */
    final int[] streams;
    final int[] numbers;
    final int umask;
    final byte[] directory;
    /** The class to run, if the worker was not started for one. */
    final String target;
    /** What a new JVM would say on stderr before the tool runs. */
    final byte[] preamble;
    final String[] args;
    /** Whether the server waits to be asked for the input. */
    final boolean inputHeld;
    /** The entries of the class path, as absolute names. */
    final String[] classPath;
    final byte[][] environment;
    /** The system properties that the launcher derives from the command line, as name=value. */
    final String[] properties;
    /** Those of the -D options that may differ from the worker's, as name=value. They are among the properties too. */
    final String[] definitions;
    /** What a stock nail may ask besides: the command's name, the client's address and port, and its variables. */
    final String[] client;

    Call(Message request) throws java.io.IOException {
        streams = request.descriptors;
        if (streams.length != request.bytes("fd").length) {
            throw new java.io.IOException("the call's descriptors did not arrive");
        }
        numbers = new int[streams.length];
        for (int i = 0; i < numbers.length; i++) {
            numbers[i] = Integer.parseInt(request.strings("fd")[i]);
        }
        inputHeld = request.has("held");
        classPath = request.strings("entry");
        umask = Integer.parseInt(request.strings("umask")[0]);
        directory = request.bytes("dir")[0];
        target = request.strings("target")[0];
        preamble = request.bytes("preamble")[0];
        args = request.strings("arg");
        environment = request.bytes("env");
        properties = request.strings("property");
        definitions = request.strings("definition");
        client = request.strings("client");
    }

    void close() {
        for (int fd : streams) {
            Link.close(fd);
        }
    }
}
