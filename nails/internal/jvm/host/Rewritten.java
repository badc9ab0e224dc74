package nailgun.host;

import java.io.ByteArrayInputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.lang.ref.Reference;
import java.nio.charset.StandardCharsets;

/** The server's answer for one class. Result in its package rewrite says what the parts mean. */
final class Rewritten {
    final String name;
    /** Empty if there is no reason. */
    final String inexact;
    final boolean initialiser;
    final boolean defaults;
    /** Each of them between two NULs, in the bytes of the class file. */
    final String members;
    final StaticFields fields;
    final Site[] sites;
    final String[] assignments;

    private final byte[] data;
    private final int fileStart;
    private int at;

    /** Takes the description, and after it the class file. */
    Rewritten(byte[] data, int fileStart, Reference<ClassLoader> loader) throws IOException {
        this.data = data;
        this.fileStart = fileStart;
        name = name();
        inexact = bytes();
        initialiser = data[at++] != 0;
        defaults = data[at++] != 0;
        members = bytes();
        int count = number();
        fields = new StaticFields(count);
        for (int i = 0; i < count; i++) {
            fields.describe(i, name(), data[at++]);
        }
        sites = new Site[number()];
        for (int i = 0; i < sites.length; i++) {
            sites[i] = new Site((char) data[at++], number(), name(), bytes(), loader);
        }
        assignments = new String[number()];
        for (int i = 0; i < assignments.length; i++) {
            assignments[i] = bytes();
        }
    }

    private int number() {
        return data[at++] << 24 | (data[at++] & 0xff) << 16 | (data[at++] & 0xff) << 8 | data[at++] & 0xff;
    }

    private String bytes() {
        int length = number();
        at += length;
        return new String(data, at - length, length, StandardCharsets.ISO_8859_1);
    }

    private String name() throws IOException {
        int length = number();
        at += length;
        String plain = new String(data, at - length, length, StandardCharsets.US_ASCII);
        if (plain.indexOf('\ufffd') < 0) {
            return plain;
        }
        return DataInputStream.readUTF(new DataInputStream(new ByteArrayInputStream(data, at - length - 2, length + 2)));
    }

    /** Tells whether there is a class file. If not, the class could not be rewritten. */
    boolean hasFile() {
        return fileStart < data.length;
    }

    /** Returns a copy, whose guards have no numbers yet. */
    byte[] file() {
        return java.util.Arrays.copyOfRange(data, fileStart, data.length);
    }
}
