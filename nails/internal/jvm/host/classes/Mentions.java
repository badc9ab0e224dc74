package nailgun.host.classes;

import java.util.Arrays;
import java.util.HashSet;
import java.util.Set;

/** The hash codes of all that may be the name of a class in one class file. The JVM resolves no other names for it. */
public final class Mentions {
    private static final int COUNT_AT = 8;
    private static final int UTF8 = 1;
    private static final int LONG = 5;
    private static final int DOUBLE = 6;
    private static final int CLASS = 7;
    /** For each tag of a constant, the bytes that follow it. */
    private static final String SIZES = "020448822444400324422";

    private int[] codes = new int[64];
    private int count;

    private Mentions() {
    }

    /** Takes a file that may be malformed. The JVM defines no class of such a one. */
    public static Mentions in(byte[] file) {
        Mentions found = new Mentions();
        try {
            int[] starts = new int[twoBytes(file, COUNT_AT)];
            for (int index = 1, at = COUNT_AT + 2; index < starts.length; index++) {
                int tag = file[at];
                starts[index] = at;
                at += 1 + SIZES.charAt(tag) - '0' + (tag == UTF8 ? twoBytes(file, at + 1) : 0);
                index += tag == LONG || tag == DOUBLE ? 1 : 0;
            }
            for (int at : starts) {
                if (file[at] == UTF8 || file[at] == CLASS) {
                    int text = file[at] == UTF8 ? at : starts[twoBytes(file, at + 1)];
                    found.addText(file, text + 3, text + 3 + twoBytes(file, text + 1), file[at] == CLASS);
                }
            }
        } catch (IndexOutOfBoundsException e) {
            found.count = 0;
        }
        found.codes = Arrays.copyOf(found.codes, found.count);
        return found;
    }

    private static int twoBytes(byte[] file, int at) {
        return (file[at] & 0xff) << 8 | file[at + 1] & 0xff;
    }

    /** A name is the whole text of a class constant, or stands between "L" and ";" in a descriptor. */
    private void addText(byte[] file, int start, int end, boolean ofClass) {
        boolean descriptor = start < end && (file[start] == '(' || file[end - 1] == ';');
        if (!descriptor && !ofClass) {
            return;
        }
        boolean inName = !descriptor;
        int code = 0;
        for (int at = start; at < end; at++) {
            if (!inName) {
                inName = file[at] == 'L';
                code = 0;
            } else if (descriptor && file[at] == ';') {
                add(code);
                inName = false;
            } else if (file[at] > 0) {
                code = 31 * code + file[at];
            }
        }
        if (!descriptor && start < end) {
            add(code);
        }
    }

    private void add(int code) {
        if (count == codes.length) {
            codes = Arrays.copyOf(codes, 2 * count);
        }
        codes[count++] = code;
    }

    /** Only the ASCII characters of a name count, so that its encoding does not. */
    public static int codeOf(String className) {
        int code = 0;
        for (char each : className.replace('.', '/').toCharArray()) {
            code = each > 0 && each <= Byte.MAX_VALUE ? 31 * code + each : code;
        }
        return code;
    }

    /** Returns these and more. A class that is given new code stays linked to what its old code has used. */
    public Mentions with(Mentions more) {
        Set<Integer> distinct = new HashSet<>();
        Mentions both = new Mentions();
        for (int[] each : new int[][] {codes, more.codes}) {
            for (int code : each) {
                if (distinct.add(code)) {
                    both.add(code);
                }
            }
        }
        both.codes = Arrays.copyOf(both.codes, both.count);
        return both;
    }

    public int[] codes() {
        return codes.clone();
    }

    /** Takes codes in ascending order. */
    public boolean includeAny(int[] wanted) {
        for (int code : codes) {
            if (Arrays.binarySearch(wanted, code) >= 0) {
                return true;
            }
        }
        return false;
    }
}
