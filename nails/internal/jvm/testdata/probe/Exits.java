import java.io.File;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.channels.SocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.locks.ReentrantLock;

/** The ways in which a program ends. */
class Exits {
    static final ReentrantLock LOCK = new ReentrantLock();

    static class ExitsEarly {
        static {
            System.exit(9);
        }
    }

    static class FailsEarly {
        static final int VALUE = Integer.parseInt("none");
    }

    static class HooksEarly {
        static {
            hook(() -> System.out.println("static hook"));
        }
    }

    static void show(String what) throws Exception {
        switch (what) {
            case "system" -> System.exit(3);
            case "negative" -> Runtime.getRuntime().exit(-2);
            case "reflective" -> System.class.getMethod("exit", int.class).invoke(null, 300);
            case "halt" -> {
                hook(() -> System.out.println("hook"));
                Runtime.getRuntime().halt(4);
            }
            case "thread" -> {
                Thread main = Thread.currentThread();
                Probe.start(false, () -> {
                    Probe.awaitMethod(main, "sleep");
                    System.exit(5);
                });
                Probe.sleep();
            }
            case "caught" -> {
                try {
                    System.exit(6);
                } catch (Throwable e) {
                    System.out.println("caught");
                    Probe.touch("mark");
                    System.exit(7);
                } finally {
                    System.err.println("finally");
                    new File("name").delete();
                    try (FileChannel channel = FileChannel.open(Path.of("name"))) {
                        SocketChannel.open().close();
                        Files.writeString(Path.of("mark"), "size " + channel.size());
                    } catch (IOException e) {
                        System.out.println(e);
                    }
                    new ProcessBuilder("touch", "mark").start().waitFor();
                }
            }
            case "then-sleep" -> {
                try {
                    System.exit(6);
                } finally {
                    Thread.sleep(1_000_000);
                }
            }
            case "locked" -> {
                LOCK.lock();
                try {
                    synchronized (Exits.class) {
                        System.exit(8);
                    }
                } finally {
                    LOCK.unlock();
                }
            }
            case "throw" -> throw new IllegalStateException("outer", new Error("inner"));
            case "trace" -> new Throwable().printStackTrace();
            case "throw-in-thread" -> Probe.join(Probe.start(false, () -> Integer.parseInt("none")));
            case "handler" -> {
                Thread.setDefaultUncaughtExceptionHandler((thread, e) -> System.out.println("handled in " + thread.getName()));
                throw new Error();
            }
            case "hook" -> {
                hook(() -> System.out.println("hook"));
                Runtime.getRuntime().removeShutdownHook(hook(() -> System.out.println("removed")));
            }
            case "hook-exit" -> {
                hook(() -> System.out.println("hook"));
                System.exit(2);
            }
            case "hook-halts" -> hook(() -> Runtime.getRuntime().halt(11));
            case "hook-late" -> hook(() -> {
                try {
                    hook(() -> { });
                } catch (IllegalStateException e) {
                    System.out.println(e);
                }
            });
            case "delete" -> {
                Probe.touch("mark");
                new File("mark").deleteOnExit();
            }
            case "wait" -> {
                hook(() -> System.out.println("hook"));
                System.out.println("waiting");
                Probe.sleep();
            }
            case "initialiser" -> new ExitsEarly();
            case "initialiser-fails" -> new FailsEarly();
            case "initialiser-fails-quietly" -> {
                try {
                    new FailsEarly();
                } catch (LinkageError e) {
                    System.out.println(e);
                }
            }
            case "initialiser-hook" -> new HooksEarly();
            default -> throw new IllegalArgumentException(what);
        }
    }

    static Thread hook(Runnable task) {
        Thread hook = new Thread(task);
        Runtime.getRuntime().addShutdownHook(hook);
        return hook;
    }
}
