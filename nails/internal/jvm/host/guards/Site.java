package nailgun.host.guards;

import java.nio.charset.StandardCharsets;
import nailgun.host.sys.DeclaredField;
import nailgun.host.sys.Libc;

/** A use of a class that initialises it, or a part of an outline. The server's package rewrite describes the kinds. */
public final class Site {
    public static final char CLASS = 'C';
    public static final char FIELD = 'F';
    public static final char DECLARATION = 'D';
    public static final char READ = 'R';
    public static final char VIRTUAL = 'V';
    public static final char EFFECT = 'E';
    static final char INTERFACE = 'I';
    static final char REPORT = 'P';

    public final char kind;
    public final String owner;
    /** The member as Rewritten.members has it. */
    public final String member;
    /** Where the guard's number belongs in the class file that the site came with. */
    final int offset;

    Site(char kind, int offset, String owner, String member) {
        this.kind = kind;
        this.offset = offset;
        this.owner = owner;
        this.member = member;
    }

    /** Returns the member that a site has for a field. */
    public static String memberOf(DeclaredField field) {
        String member = '\0' + field.name + '.' + field.signature + '\0';
        return new String(member.getBytes(Libc.UTF_8), StandardCharsets.ISO_8859_1);
    }
}
