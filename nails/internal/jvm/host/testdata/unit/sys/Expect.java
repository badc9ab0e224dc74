package nailgun.host.sys;

import java.util.Arrays;
import java.util.Objects;

/** The assertions of the unit tests. */
public final class Expect {
    /** Code that may throw anything. */
    public interface Action {
        void run() throws Throwable;
    }

    private Expect() {
    }

    public static void equal(Object got, Object want) {
        if (!Objects.deepEquals(got, want)) {
            throw new AssertionError("got " + show(got) + ", want " + show(want));
        }
    }

    private static String show(Object value) {
        return Arrays.deepToString(new Object[] {value});
    }

    public static <T extends Throwable> T thrown(Class<T> type, Action action) {
        try {
            action.run();
        } catch (Throwable e) {
            if (type.isInstance(e)) {
                return type.cast(e);
            }
            throw new AssertionError("want a " + type.getName(), e);
        }
        throw new AssertionError("nothing was thrown, want a " + type.getName());
    }

    /** Makes a stack of frames that are written as class.method, the innermost first. */
    public static StackTraceElement[] stack(String... frames) {
        StackTraceElement[] stack = new StackTraceElement[frames.length];
        for (int i = 0; i < frames.length; i++) {
            int dot = frames[i].lastIndexOf('.');
            stack[i] = new StackTraceElement(frames[i].substring(0, dot), frames[i].substring(dot + 1), null, -1);
        }
        return stack;
    }
}
