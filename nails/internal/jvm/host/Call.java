package nailgun.host;

/** One request of the server. */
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

    Call(int[] streams, Message request) {
        this.streams = streams;
        umask = Integer.parseInt(request.strings("umask")[0]);
        directory = request.bytes("dir")[0];
        target = request.strings("target")[0];
        preamble = request.bytes("preamble")[0];
        args = request.strings("arg");
        environment = request.bytes("env");
        properties = request.strings("property");
        client = request.strings("client");
    }
}
