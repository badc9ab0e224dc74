package nailgun.host.sys;

/**
 * Sets the generator from which HotSpot draws a thread's identity hash codes. Each new thread gets another seed, so the
 * order of a HashMap whose keys have such codes would differ from call to call, while it is the same in every new JVM.
 */
public final class IdentityHashes {
    /** The generator's four words as a thread begins with them. The second is the thread's seed. */
    private static final int[] FIRST_WORDS = {273326509, 0, 842502087, 0x8767};
    private static final int SEED_WORD = 1;
    /** How far into the JVM's structure for a thread the generator is looked for. The structure is larger. */
    private static final int SEARCHED_BYTES = 1280;
    private static final Slot JVM_THREAD = Slot.of(Thread.class, "eetop");

    /** Where the generator is in that structure, or 0 while that is not known. */
    private volatile int offset;

    /** Seeds the current thread, which must not have drawn a code yet. */
    public void seedNewThread() {
        long thread = JVM_THREAD.getLong(Thread.currentThread());
        for (int at = Integer.BYTES; offset == 0 && at < SEARCHED_BYTES; at += Integer.BYTES) {
            if (hasFirstWords(thread + at)) {
                offset = at;
            }
        }
        seed(1);
    }

    private static boolean hasFirstWords(long address) {
        for (int i = 0; i < FIRST_WORDS.length; i++) {
            if (i != SEED_WORD && Native.MEMORY.getInt(address + (long) Integer.BYTES * i) != FIRST_WORDS[i]) {
                return false;
            }
        }
        return true;
    }

    /** Makes the codes that the current thread draws from now on depend only on the seed. A virtual thread is left alone. */
    public void seed(int seed) {
        long thread = JVM_THREAD.getLong(Thread.currentThread());
        if (offset == 0 || thread == 0) {
            return;
        }
        for (int i = 0; i < FIRST_WORDS.length; i++) {
            Native.MEMORY.putInt(thread + offset + (long) Integer.BYTES * i, FIRST_WORDS[i] + 31 * seed);
        }
    }
}
