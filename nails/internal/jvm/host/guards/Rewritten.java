package nailgun.host.guards;

import java.io.ByteArrayInputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import nailgun.host.classes.JdkClasses;
import nailgun.host.sys.BigEndian;

/** The server's answer for one class. Result in its package rewrite says what the parts mean. */
final class Rewritten {
    final String name;
    /** Why a second call could tell that it is not the first, or an empty string. */
    final String inexact;
    final boolean initialiser;
    final boolean defaults;
    final String shape;
    /** The static members that the class declares, each between two NULs, in the bytes of the class file. */
    final String members;
    final StaticFields fields;
    final Site[] sites;
    final String[] assignments;

    private final byte[] data;
    private final int fileStart;
    private int at;

    /** Takes the description, and after it the class file. */
    Rewritten(byte[] data, int fileStart) throws IOException {
        this.data = data;
        this.fileStart = fileStart;
        name = name();
        inexact = bytes();
        initialiser = data[at++] != 0;
        defaults = data[at++] != 0;
        shape = bytes();
        members = bytes();
        int count = number();
        fields = new StaticFields(count);
        for (int i = 0; i < count; i++) {
            fields.describe(i, name(), data[at++]);
        }
        sites = new Site[number()];
        for (int i = 0; i < sites.length; i++) {
            sites[i] = new Site((char) data[at++], number(), name(), bytes());
        }
        assignments = new String[number()];
        for (int i = 0; i < assignments.length; i++) {
            assignments[i] = bytes();
        }
    }

    private int number() {
        int number = BigEndian.get(data, at);
        at += 4;
        return number;
    }

    /** Reads a text that is only compared, with one character for each byte. */
    private String bytes() {
        int length = number();
        at += length;
        return new String(data, at - length, length, StandardCharsets.ISO_8859_1);
    }

    /** Reads a name. One that is not ASCII is in modified UTF-8, whose reader takes the last two bytes of its length. */
    private String name() throws IOException {
        int length = number();
        at += length;
        String plain = new String(data, at - length, length, StandardCharsets.US_ASCII);
        if (plain.indexOf('\ufffd') < 0) {
            return plain;
        }
        return DataInputStream.readUTF(new DataInputStream(new ByteArrayInputStream(data, at - length - 2, length + 2)));
    }

    boolean usesOnlyJdk() {
        for (Site site : sites) {
            if (!JdkClasses.include(site.owner)) {
                return false;
            }
        }
        return true;
    }

    /** Tells whether there is a class file. If not, the class could not be rewritten. */
    boolean hasFile() {
        return fileStart < data.length;
    }

    /** Returns a copy, whose guards have no numbers yet. */
    byte[] file() {
        return Arrays.copyOfRange(data, fileStart, data.length);
    }
}
