package nailgun.host.wire;

/** The server's first message, which says what kind of worker this is. */
public final class SetUp {
    /** Whether static fields live on between calls. */
    public final boolean keepState;
    /** Why the worker serves only one call, or null. */
    public final String once;
    /** Whether the class loaders that the tool makes may be reused. */
    public final boolean reusesLoaders;
    /** The socket on which the server rewrites classes, or -1. */
    public final int rewriterSocket;
    /** The digits of the streams that every call of this worker has on a terminal. */
    public final String terminals;
    /** The entries of the class path, as absolute names. */
    public final String[] classPath;
    /** Whether the tool has classes on the boot class path. */
    public final boolean toolOnBootPath;
    /** The class, jar or module to run, and which of these it is. Both are null if each call names a class. */
    public final String tool;
    public final String mode;
    /** The names of the variables that keep the values with which the worker was started. */
    public final String[] ownVariables;
    /** The JVM's options that are there for the host's sake. */
    public final String[] ownOptions;
    /** The classes that an earlier worker of this tool had loaded, and the system properties that the tool had set. */
    public final String[] expectedClasses;
    public final String[] expectedProperties;

    public SetUp(Message message) {
        keepState = message.has("keep-state");
        once = message.string("once");
        reusesLoaders = !message.has("new-loaders");
        rewriterSocket = message.descriptors.length > 0 ? message.descriptors[0] : -1;
        terminals = message.string("terminals");
        classPath = message.strings("entry");
        toolOnBootPath = message.has("boot-path");
        tool = message.string("tool");
        mode = message.string("mode");
        ownVariables = message.strings("own-variable");
        ownOptions = message.strings("own-option");
        expectedClasses = message.strings("class");
        expectedProperties = message.strings("property");
    }
}
