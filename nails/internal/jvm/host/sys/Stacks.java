package nailgun.host.sys;

import java.util.List;

/** Answers questions about stack traces. */
public final class Stacks {
    private Stacks() {
    }

    public static StackTraceElement[] current() {
        return new Throwable().getStackTrace();
    }

    public static boolean isInitialiser(StackTraceElement frame) {
        return frame.getMethodName().equals("<clinit>");
    }

    public static boolean isOfHost(String className) {
        return className.startsWith("nailgun.host.");
    }

    /** Tells whether the name of a frame's class has one of the prefixes. */
    public static boolean isIn(StackTraceElement frame, List<String> prefixes) {
        for (String prefix : prefixes) {
            if (frame.getClassName().startsWith(prefix)) {
                return true;
            }
        }
        return false;
    }

    /** Tells whether a method of this name, in any class, is on the stack. */
    public static boolean has(StackTraceElement[] stack, String method) {
        for (StackTraceElement frame : stack) {
            if (frame.getMethodName().equals(method)) {
                return true;
            }
        }
        return false;
    }
}
