package nailgun.host.sys;

import java.nio.charset.StandardCharsets;
import jdk.internal.loader.BootLoader;
import jdk.internal.misc.Unsafe;
import jdk.internal.vm.annotation.Hidden;

/** Calls C functions, and reads and writes their memory, through the library that Bridge loads. */
public final class Native {
    public static final Unsafe MEMORY = Unsafe.getUnsafe();
    // Arguments of mmap.
    private static final int READ_WRITE = 3;
    private static final int PRIVATE_ANONYMOUS = 0x22;

    private Native() {
    }

    /** Returns the address of a symbol of the C library, the JVM or our library, or 0. */
    public static long find(String name) {
        return BootLoader.getNativeLibraries().find(name);
    }

    public static long symbol(String name) {
        long address = find(name);
        if (address == 0) {
            throw new UnsupportedOperationException("no symbol " + name);
        }
        return address;
    }

    @Hidden
    public static native long call(long function, long a, long b, long c, long d, long e, long f);

    public static long call(long function, long a, long b, long c, long d, long e) {
        return call(function, a, b, c, d, e, 0);
    }

    public static long call(long function, long a, long b, long c) {
        return call(function, a, b, c, 0, 0);
    }

    /** Passes objects as JNI references. */
    public static native long call(long function, long a, Object b, Object c);

    public static native long call(long function, long a, Object b, long c, long d, long e, long f);

    /** Returns zeroed memory that the caller owns. */
    public static long allocate(long size) {
        long address = MEMORY.allocateMemory(size);
        MEMORY.setMemory(address, size, (byte) 0);
        return address;
    }

    /** Returns zeroed pages that may be read and written, and that take no memory until they are. */
    public static long mapZeros(long size) {
        long address = call(symbol("mmap"), 0, size, READ_WRITE, PRIVATE_ANONYMOUS, -1, 0);
        if (address == -1) {
            throw new OutOfMemoryError("mmap");
        }
        return address;
    }

    /** Returns a C string that the caller owns. */
    public static long string(byte[] bytes) {
        long address = allocate(bytes.length + 1L);
        copy(bytes, address);
        return address;
    }

    static void copy(byte[] bytes, long address) {
        MEMORY.copyMemory(bytes, MEMORY.arrayBaseOffset(byte[].class), null, address, bytes.length);
    }

    public static long string(String ascii) {
        return string(ascii.getBytes(StandardCharsets.ISO_8859_1));
    }

    /** Copies a C string. */
    public static byte[] bytes(long address) {
        int length = 0;
        while (MEMORY.getByte(address + length) != 0) {
            length++;
        }
        return bytes(address, length);
    }

    public static byte[] bytes(long address, int length) {
        byte[] bytes = new byte[length];
        MEMORY.copyMemory(null, address, bytes, MEMORY.arrayBaseOffset(byte[].class), length);
        return bytes;
    }

    /** Tells whether a C string starts with a text. */
    public static boolean startsWith(long address, String ascii) {
        for (int i = 0; i < ascii.length(); i++) {
            if (MEMORY.getByte(address + i) != ascii.charAt(i)) {
                return false;
            }
        }
        return true;
    }
}
