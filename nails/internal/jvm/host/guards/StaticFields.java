package nailgun.host.guards;

import nailgun.host.sys.Native;

/** The static fields of a lasting class that a call can change, with the values that they have before it is initialised. */
final class StaticFields {
    private final String[] names;
    private final byte[] types;
    private final long[] offsets;
    private final long[] numbers;
    private final Object[] objects;
    private Class<?> owner;

    StaticFields(int count) {
        names = new String[count];
        types = new byte[count];
        offsets = new long[count];
        numbers = new long[count];
        objects = new Object[count];
    }

    void describe(int index, String name, byte type) {
        names[index] = name;
        types[index] = type;
    }

    /** Notes the fields' values. Reflection would load the type of each, and some types may be absent. */
    void bind(Class<?> type) {
        owner = type;
        for (int i = 0; i < names.length; i++) {
            long at = Native.MEMORY.objectFieldOffset(type, names[i]);
            offsets[i] = at;
            switch (types[i]) {
                case 'Z', 'B' -> numbers[i] = Native.MEMORY.getByte(type, at);
                case 'S', 'C' -> numbers[i] = Native.MEMORY.getShort(type, at);
                case 'I', 'F' -> numbers[i] = Native.MEMORY.getInt(type, at);
                case 'J', 'D' -> numbers[i] = Native.MEMORY.getLong(type, at);
                default -> objects[i] = Native.MEMORY.getReference(type, at);
            }
        }
    }

    /** Draws the identity hash codes of the class's own instances in these fields, such as the constants of an enum. */
    void hashOwnInstances() {
        for (int i = 0; i < offsets.length; i++) {
            Object value = types[i] == 'L' ? Native.MEMORY.getReference(owner, offsets[i]) : null;
            if (owner.isInstance(value)) {
                System.identityHashCode(value);
            }
        }
    }

    void restore() {
        for (int i = 0; i < offsets.length; i++) {
            switch (types[i]) {
                case 'Z', 'B' -> Native.MEMORY.putByte(owner, offsets[i], (byte) numbers[i]);
                case 'S', 'C' -> Native.MEMORY.putShort(owner, offsets[i], (short) numbers[i]);
                case 'I', 'F' -> Native.MEMORY.putInt(owner, offsets[i], (int) numbers[i]);
                case 'J', 'D' -> Native.MEMORY.putLong(owner, offsets[i], numbers[i]);
                default -> Native.MEMORY.putReference(owner, offsets[i], objects[i]);
            }
        }
    }
}
