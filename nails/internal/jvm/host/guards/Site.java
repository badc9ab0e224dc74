package nailgun.host.guards;

/** A use of a class that initialises it. The server's package rewrite describes the kinds. */
final class Site {
    static final char CLASS = 'C';
    static final char FIELD = 'F';
    static final char INTERFACE = 'I';
    static final char PROPERTIES = 'P';

    final char kind;
    /** Where the guard's number belongs in the class file that the site came with. */
    final int offset;
    final String owner;
    /** The member as Rewritten.members has it. */
    final String member;

    Site(char kind, int offset, String owner, String member) {
        this.kind = kind;
        this.offset = offset;
        this.owner = owner;
        this.member = member;
    }
}
