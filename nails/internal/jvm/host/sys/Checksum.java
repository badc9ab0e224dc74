package nailgun.host.sys;

import java.util.zip.CRC32;
import java.util.zip.CRC32C;

/** A checksum of 64 bits, from the two that processors compute quickly. */
public final class Checksum {
    private final CRC32 first = new CRC32();
    private final CRC32C second = new CRC32C();

    public static long of(byte[] bytes) {
        Checksum checksum = new Checksum();
        checksum.add(bytes, bytes.length);
        return checksum.value() ^ (long) bytes.length << 20;
    }

    public void add(byte[] bytes, int length) {
        first.update(bytes, 0, length);
        second.update(bytes, 0, length);
    }

    public long value() {
        return first.getValue() << 32 | second.getValue();
    }
}
