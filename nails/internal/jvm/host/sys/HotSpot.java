package nailgun.host.sys;

/** Reads the table in which HotSpot describes its own structures for debuggers. */
final class HotSpot {
    private HotSpot() {
    }

    /** Returns the offset of the first field of a name, or -1. */
    static long offset(String field) {
        long typeName = exported("gHotSpotVMStructEntryTypeNameOffset");
        long fieldName = exported("gHotSpotVMStructEntryFieldNameOffset");
        long stride = exported("gHotSpotVMStructEntryArrayStride");
        for (long at = exported("gHotSpotVMStructs"); Native.MEMORY.getLong(at + typeName) != 0; at += stride) {
            if (Native.startsWith(Native.MEMORY.getLong(at + fieldName), field + '\0')) {
                return Native.MEMORY.getLong(at + exported("gHotSpotVMStructEntryOffsetOffset"));
            }
        }
        return -1;
    }

    private static long exported(String name) {
        return Native.MEMORY.getLong(Native.symbol(name));
    }
}
