package nailgun.host;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** Lists of byte strings by name, in the format that message.go in the package warm describes. */
final class Message {
    final int[] descriptors;
    private final Map<String, List<byte[]>> fields = new HashMap<>();

    Message(byte[] body, int[] descriptors) {
        this.descriptors = descriptors;
        for (int at = 0; at < body.length; at++) {
            int start = at;
            while (body[at] != '=') {
                at++;
            }
            String name = new String(body, start, at - start, StandardCharsets.US_ASCII);
            // The value is closed up in place, over each "=" that follows a NUL of its own.
            start = ++at;
            int end = start;
            while (body[at] != 0 || at + 1 < body.length && body[at + 1] == '=') {
                body[end++] = body[at];
                at += body[at] == 0 ? 2 : 1;
            }
            if (!has(name)) {
                fields.put(name, new ArrayList<>());
            }
            fields.get(name).add(Arrays.copyOfRange(body, start, end));
        }
    }

    boolean has(String name) {
        return fields.containsKey(name);
    }

    byte[][] bytes(String name) {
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

    /** Encodes names and values in turn, leaving out the fields whose value is null. */
    static byte[] frame(String... fields) {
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
