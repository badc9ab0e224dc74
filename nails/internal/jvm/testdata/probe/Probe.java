import java.util.Arrays;

/** Shows one behaviour of a JVM, named by the first two arguments. */
public class Probe {
    static int calls;

    public static void main(String[] args) throws Throwable {
        calls++;
        String[] rest = Arrays.copyOfRange(args, Math.min(2, args.length), args.length);
        switch (args[0]) {
            case "nothing" -> { }
            case "calls" -> System.out.println(calls);
            case "pid" -> System.out.println(ProcessHandle.current().pid());
            case "await" -> {
                System.out.println("waiting");
                while (!new java.io.File(args[1]).exists()) {
                    Thread.sleep(5);
                }
            }
            case "caller" -> Caller.show(args[1], rest);
            case "streams" -> Streams.show(args[1]);
            case "exit" -> Exits.show(args[1]);
            case "threads" -> Threads.show(args[1]);
            case "state" -> State.show(args[1]);
            case "statics" -> Statics.show(args[1]);
            case "leak" -> Leaks.show(args[1]);
            case "jdk" -> Registrations.show(args[1]);
            default -> throw new IllegalArgumentException(args[0]);
        }
    }

    static void sleep() {
        while (true) {
            try {
                Thread.sleep(1_000_000);
            } catch (InterruptedException e) {
                System.out.println("interrupted");
            }
        }
    }

    /** Leaves a mark that the test looks for. */
    static void touch(String name) {
        try {
            new java.io.FileOutputStream(name).close();
        } catch (java.io.IOException e) {
            System.out.println(e);
        }
    }

    static Thread start(boolean daemon, Runnable task) {
        Thread thread = new Thread(task);
        thread.setDaemon(daemon);
        thread.start();
        return thread;
    }

    static void join(Thread thread) {
        try {
            thread.join();
        } catch (InterruptedException e) {
            throw new IllegalStateException(e);
        }
    }

    /** Waits until the program's other threads have ended or sleep, so that the call's end finds them in a known place. */
    static void awaitQuiet() {
        for (Thread thread : Thread.getAllStackTraces().keySet()) {
            ThreadGroup group = thread.getThreadGroup();
            boolean ofJvm = group == null || group.getParent() == null || group.getName().equals("InnocuousThreadGroup");
            while (!ofJvm && thread != Thread.currentThread()
                && (thread.getState() == Thread.State.RUNNABLE || thread.getState() == Thread.State.BLOCKED)) {
                Thread.yield();
            }
        }
    }

    /** Waits until a thread is in a native method whose name begins so. */
    static void awaitMethod(Thread thread, String name) {
        StackTraceElement[] stack = {};
        while (stack.length == 0 || !stack[0].isNativeMethod() || !stack[0].getMethodName().startsWith(name)) {
            Thread.yield();
            stack = thread.getStackTrace();
        }
    }

    static void awaitRest(Thread thread) {
        while (thread.getState() != Thread.State.WAITING && thread.getState() != Thread.State.TIMED_WAITING) {
            Thread.yield();
        }
    }
}
