package nailgun.host.sys;

/** Numbers of four bytes, as class files and the rewriting server have them. ByteBuffer would load more classes. */
public final class BigEndian {
    private BigEndian() {
    }

    public static int get(byte[] bytes, int at) {
        return bytes[at] << 24 | (bytes[at + 1] & 0xff) << 16 | (bytes[at + 2] & 0xff) << 8 | bytes[at + 3] & 0xff;
    }

    public static void put(byte[] bytes, int at, int number) {
        bytes[at] = (byte) (number >> 24);
        bytes[at + 1] = (byte) (number >> 16);
        bytes[at + 2] = (byte) (number >> 8);
        bytes[at + 3] = (byte) number;
    }
}
