package nailgun.host.sys;

/**
 * Makes HotSpot forget that a loader has a class of some name, so that the loader can define another. HotSpot interns names
 * as symbols, and finds a class by comparing their addresses. So a class whose symbol is a copy is never found again. The
 * copy has the same hash code, by which the loader's table is ordered.
 */
public final class ClassNames {
    /** The newest release whose tables are known to work that way. */
    private static final int NEWEST_RELEASE = 25;
    /** The count of references that marks a symbol which is never freed. It is the low half of a word. */
    private static final int PERMANENT = 0xffff;

    private static final long STRUCTURE_OFFSET = HotSpot.address("java_lang_Class", "_klass_offset");
    private static final long NAME = HotSpot.offset("Klass", "_name");
    private static final long HASH_AND_COUNT = HotSpot.offset("Symbol", "_hash_and_refcount");
    private static final long LENGTH = HotSpot.offset("Symbol", "_length");
    private static final long TEXT = HotSpot.offset("Symbol", "_body");

    private ClassNames() {
    }

    /** Tells whether the JVM's structures are as this class expects. If not, no other method may be called. */
    public static boolean isKnownLayout() {
        return Runtime.version().feature() <= NEWEST_RELEASE && STRUCTURE_OFFSET != 0 && NAME >= 0 && HASH_AND_COUNT >= 0
                && LENGTH >= 0 && TEXT >= 0 && Native.startsWith(symbolOf(Object.class) + TEXT, "java/lang/Object");
    }

    static boolean hasText(long symbol, String ascii) {
        return Native.MEMORY.getChar(symbol + LENGTH) == ascii.length() && Native.startsWith(symbol + TEXT, ascii);
    }

    static long structureOf(Class<?> type) {
        return Native.MEMORY.getLong(type, Native.MEMORY.getInt(STRUCTURE_OFFSET));
    }

    private static long symbolOf(Class<?> type) {
        return Native.MEMORY.getLong(structureOf(type) + NAME);
    }

    /** No code that has resolved the class may ever run again. Its memory is freed with its loader. */
    public static void free(Class<?> type) {
        long symbol = symbolOf(type);
        long size = TEXT + Native.MEMORY.getChar(symbol + LENGTH);
        long copy = Native.allocate(size + Long.BYTES);
        Native.MEMORY.copyMemory(symbol, copy, size);
        Native.MEMORY.putInt(copy + HASH_AND_COUNT, Native.MEMORY.getInt(copy + HASH_AND_COUNT) | PERMANENT);
        Native.MEMORY.putLongVolatile(null, structureOf(type) + NAME, copy);
    }
}
