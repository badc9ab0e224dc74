package nailgun.host.wire;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import nailgun.host.sys.Expect;

/** Tests the format of messages. */
final class MessageTest {
    private static Message parse(String body, int... descriptors) {
        return new Message(body.getBytes(StandardCharsets.ISO_8859_1), descriptors);
    }

    void testValuesKeepTheirOrderAndTheirBytes() {
        Message message = parse("arg=a=b\0other=\0arg=\0arg=x\0=\0=y\0=\0raw=\377\0");
        Expect.equal(message.strings("arg"), new String[] {"a=b", "", "x\0\0y\0"});
        Expect.equal(message.bytes("raw"), new byte[][] {{-1}});
        Expect.equal(message.string("other"), "");
        Expect.equal(message.string("absent"), null);
    }

    void testFrameLeavesOutNullsAndCannotBeSplitByANul() {
        byte[] frame = Message.frame("exit", "0", "spoiled", null, "why", "a\0b=c");
        Expect.equal(new String(frame, StandardCharsets.ISO_8859_1), "\0\0\0\21exit=0\0why=a b=c\0");
    }

    void testCallNeedsAllItsDescriptors() throws IOException {
        String body = "fd=0\0fd=7\0umask=18\0dir=/\0target=\0preamble=\0";
        Expect.equal(new Call(parse(body, 11, 12)).numbers, new int[] {0, 7});
        Expect.thrown(IOException.class, () -> new Call(parse(body, 11)));
    }
}
