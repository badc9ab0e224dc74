package nailgun.host.sys;

import java.lang.reflect.Constructor;
import java.lang.reflect.Executable;
import java.lang.reflect.Method;
import java.util.Arrays;

/**
 * Puts a class's methods or constructors into an order that depends only on its file. HotSpot sorts them by the addresses
 * of their names, which in a worker depend on the thread that loaded the class and on all that was freed before. In a new
 * JVM the names from its archive of shared classes come first, and the others mostly follow as the file has them. This
 * class sorts by that rule.
 */
public final class MethodOrder {
    private static final long METHODS = HotSpot.offset("InstanceKlass", "_methods");
    private static final long FIXED_PART = HotSpot.offset("Method", "_constMethod");
    private static final long POOL = HotSpot.offset("ConstMethod", "_constants");
    private static final long NAME_INDEX = HotSpot.offset("ConstMethod", "_name_index");
    /** In a rewritten class with overloaded methods, these indexes ascend in the order of the file. */
    private static final long DESCRIPTOR_INDEX = HotSpot.offset("ConstMethod", "_signature_index");
    private static final long FLAGS =
        HotSpot.offset("ConstMethod", Runtime.version().feature() < 21 ? "_flags" : "_flags._flags");
    /** The flag of a method that the JVM has added itself. */
    private static final int OVERPASS = 0x40;
    private static final long NUMBER = HotSpot.offset("ConstMethod", "_method_idnum");
    private static final long POOL_HEADER = HotSpot.size("ConstantPool");
    private static final long ARCHIVE_START = HotSpot.address("MetaspaceObj", "_shared_metaspace_base");
    private static final long ARCHIVE_END = HotSpot.address("MetaspaceObj", "_shared_metaspace_top");
    private static final boolean SUPPORTED = ClassNames.isKnownLayout() && ARCHIVE_START != 0 && ARCHIVE_END != 0
        && (METHODS | FIXED_PART | POOL | NAME_INDEX | DESCRIPTOR_INDEX | FLAGS | NUMBER | POOL_HEADER) >= 0;
    private static final Slot METHOD_NUMBER = Slot.of(Method.class, "slot");
    private static final Slot CONSTRUCTOR_NUMBER = Slot.of(Constructor.class, "slot");
    /** Each method is a long: the rank of its name, and in these lowest bits its number. */
    private static final int NUMBER_BITS = 16;

    private MethodOrder() {
    }

    /** Returns the members in order, without one of the given name, which the class's file did not have. */
    public static <T extends Executable> T[] sorted(Class<?> type, T[] members, String added) {
        long[] methods = SUPPORTED && members.length > 1 ? inFileOrder(ClassNames.structureOf(type), added) : null;
        T[] result = members.clone();
        int count = 0;
        if (methods == null) {
            for (T member : members) {
                if (!added.equals(member.getName())) {
                    result[count++] = member;
                }
            }
            return Arrays.copyOf(result, count);
        }
        int[] numbers = new int[members.length];
        int highest = 0;
        for (int i = 0; i < members.length; i++) {
            numbers[i] = (members[i] instanceof Method ? METHOD_NUMBER : CONSTRUCTOR_NUMBER).getInt(members[i]);
            highest = Math.max(highest, numbers[i]);
        }
        T[] byNumber = Arrays.copyOf(members, highest + 1);
        Arrays.fill(byNumber, null);
        for (int i = 0; i < members.length; i++) {
            byNumber[numbers[i]] = members[i];
        }
        sort(methods, 0, methods.length - 1);
        for (long method : methods) {
            int number = (char) method;
            if (number <= highest && byNumber[number] != null) {
                result[count++] = byNumber[number];
            }
        }
        return Arrays.copyOf(result, count);
    }

    /** Returns null for a class from the archive, whose order is fixed. */
    private static long[] inFileOrder(long structure, String added) {
        if (isInArchive(structure)) {
            return null;
        }
        // The JVM's array begins with its length.
        long array = Native.MEMORY.getLong(structure + METHODS);
        long[] places = new long[Native.MEMORY.getInt(array)];
        long[] methods = new long[places.length];
        int count = 0;
        for (int i = 0; i < places.length; i++) {
            long fixed = Native.MEMORY.getLong(Native.MEMORY.getLong(array + Long.BYTES * (i + 1L)) + FIXED_PART);
            long index = Native.MEMORY.getChar(fixed + NAME_INDEX);
            long name = Native.MEMORY.getLong(Native.MEMORY.getLong(fixed + POOL) + POOL_HEADER + Long.BYTES * index);
            if ((Native.MEMORY.getByte(fixed + FLAGS) & OVERPASS) == 0 && !ClassNames.hasText(name, added)) {
                long rank = isInArchive(name) ? name - Native.MEMORY.getLong(ARCHIVE_END) : index;
                methods[i] = rank << NUMBER_BITS | Native.MEMORY.getChar(fixed + NUMBER);
                long place = (long) Native.MEMORY.getChar(fixed + DESCRIPTOR_INDEX) << Character.SIZE | index;
                places[count++] = place << NUMBER_BITS | i;
            }
        }
        sort(places, 0, count - 1);
        for (int i = 0; i < count; i++) {
            places[i] = methods[(char) places[i]];
        }
        return Arrays.copyOf(places, count);
    }

    private static boolean isInArchive(long address) {
        return address >= Native.MEMORY.getLong(ARCHIVE_START) && address < Native.MEMORY.getLong(ARCHIVE_END);
    }

    /** A quicksort on the median of three, like the JVM's. Any other would leave methods of one name in another order. */
    private static void sort(long[] methods, int first, int last) {
        if (last <= first) {
            return;
        }
        int middle = (first + last + 1) / 2;
        order(methods, first, middle);
        order(methods, first, last);
        order(methods, middle, last);
        if (last - first < 3) {
            return;
        }
        long pivot = methods[middle] >> NUMBER_BITS;
        int left = first;
        int right = last;
        while (true) {
            while (methods[left] >> NUMBER_BITS < pivot) {
                left++;
            }
            while (methods[right] >> NUMBER_BITS > pivot) {
                right--;
            }
            if (left >= right) {
                break;
            }
            swap(methods, left++, right--);
        }
        sort(methods, first, right);
        sort(methods, right + 1, last);
    }

    private static void order(long[] methods, int lower, int higher) {
        if (methods[lower] >> NUMBER_BITS > methods[higher] >> NUMBER_BITS) {
            swap(methods, lower, higher);
        }
    }

    private static void swap(long[] methods, int one, int other) {
        long kept = methods[one];
        methods[one] = methods[other];
        methods[other] = kept;
    }
}
