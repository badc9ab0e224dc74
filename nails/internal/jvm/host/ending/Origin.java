package nailgun.host.ending;

/** What is known of the code that made a thread. */
public enum Origin {
    /** The code will not run again for the next call, which may therefore miss the thread once it is ended. */
    ONE_TIME_CODE,
    /** The code makes another thread if the next call needs one. */
    REPEATED_CODE,
    /** The thread does not inherit thread-local variables, and so has no mark. */
    UNKNOWN
}
