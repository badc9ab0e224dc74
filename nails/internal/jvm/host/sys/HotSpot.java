package nailgun.host.sys;

/** Reads the table in which HotSpot describes its own structures for debuggers. */
final class HotSpot {
    private HotSpot() {
    }

    /** Returns the offset of the first field of a name, or -1. */
    static long offset(String field) {
        return offset("", field);
    }

    /** Returns the offset of a field in the type of a name, or -1. */
    static long offset(String type, String field) {
        long entry = find(type, field);
        return entry == 0 ? -1 : Native.MEMORY.getLong(entry + exported("gHotSpotVMStructEntryOffsetOffset"));
    }

    /** Returns the address of a static field, or 0. */
    static long address(String type, String field) {
        long entry = find(type, field);
        return entry == 0 ? 0 : Native.MEMORY.getLong(entry + exported("gHotSpotVMStructEntryAddressOffset"));
    }

    /** Returns the size of a type, or -1. */
    static long size(String type) {
        long typeName = exported("gHotSpotVMTypeEntryTypeNameOffset");
        long stride = exported("gHotSpotVMTypeEntryArrayStride");
        String wanted = type + '\0';
        for (long at = exported("gHotSpotVMTypes"); Native.MEMORY.getLong(at + typeName) != 0; at += stride) {
            if (Native.startsWith(Native.MEMORY.getLong(at + typeName), wanted)) {
                return Native.MEMORY.getLong(at + exported("gHotSpotVMTypeEntrySizeOffset"));
            }
        }
        return -1;
    }

    private static long find(String type, String field) {
        long typeName = exported("gHotSpotVMStructEntryTypeNameOffset");
        long fieldName = exported("gHotSpotVMStructEntryFieldNameOffset");
        long stride = exported("gHotSpotVMStructEntryArrayStride");
        String wanted = field + '\0';
        for (long at = exported("gHotSpotVMStructs"); Native.MEMORY.getLong(at + typeName) != 0; at += stride) {
            if (Native.startsWith(Native.MEMORY.getLong(at + fieldName), wanted)
                    && (type.isEmpty() || Native.startsWith(Native.MEMORY.getLong(at + typeName), type + '\0'))) {
                return at;
            }
        }
        return 0;
    }

    private static long exported(String name) {
        return Native.MEMORY.getLong(Native.symbol(name));
    }
}
