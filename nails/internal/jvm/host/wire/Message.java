package nailgun.host.wire;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import nailgun.host.sys.Libc;

/** Lists of byte strings by name, with the descriptors that came with them. */
public final class Message {
    public final int[] descriptors;
    private final Map<String, List<byte[]>> fields = new HashMap<>();

    Message(byte[] body, int[] descriptors) {
        this.descriptors = descriptors;
        int at = 0;
        while (at < body.length) {
            at = readField(body, at);
        }
    }

    /** Reads "name=value" and its closing NUL, and returns where the next field starts. It overwrites the value. */
    private int readField(byte[] body, int nameStart) {
        int equals = nameStart;
        while (body[equals] != '=') {
            equals++;
        }
        String name = new String(body, nameStart, equals - nameStart, StandardCharsets.US_ASCII);
        // A NUL within the value is followed by "=". The value is closed up in place, over each such "=".
        int from = equals + 1;
        int to = from;
        while (body[from] != 0 || from + 1 < body.length && body[from + 1] == '=') {
            byte next = body[from];
            body[to++] = next;
            from += next == 0 ? 2 : 1;
        }
        if (!has(name)) {
            fields.put(name, new ArrayList<>());
        }
        fields.get(name).add(Arrays.copyOfRange(body, equals + 1, to));
        return from + 1;
    }

    public boolean has(String name) {
        return fields.containsKey(name);
    }

    public byte[][] bytes(String name) {
        return has(name) ? fields.get(name).toArray(new byte[0][]) : new byte[0][];
    }

    /** Decodes a field's values as the launcher decodes arguments. */
    String[] strings(String name) {
        byte[][] values = bytes(name);
        String[] strings = new String[values.length];
        for (int i = 0; i < strings.length; i++) {
            strings[i] = new String(values[i], Libc.NAMES);
        }
        return strings;
    }

    /** Returns a field's first value, or null. */
    public String string(String name) {
        return has(name) ? strings(name)[0] : null;
    }

    /** Encodes names and values in turn, leaving out the fields whose value is null. */
    public static byte[] frame(String... fields) {
        StringBuilder text = new StringBuilder();
        for (int i = 0; i < fields.length; i += 2) {
            if (fields[i + 1] != null) {
                text.append(fields[i]).append('=').append(fields[i + 1].replace('\0', ' ')).append('\0');
            }
        }
        byte[] body = text.toString().getBytes(StandardCharsets.UTF_8);
        return ByteBuffer.allocate(4 + body.length).putInt(body.length).put(body).array();
    }
}
