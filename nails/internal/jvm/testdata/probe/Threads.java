import java.nio.ByteBuffer;
import java.nio.channels.Pipe;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.ForkJoinPool;
import java.util.concurrent.FutureTask;
import java.util.concurrent.LinkedBlockingQueue;

/** Threads that are still there when a program ends. */
class Threads {
    static volatile long spins;
    static Thread kept;

    static class Pool {
        static final ExecutorService SHARED = Executors.newFixedThreadPool(1);
    }

    static class Service {
        static final BlockingQueue<Runnable> QUEUE = new LinkedBlockingQueue<>();
        static final Thread THREAD = Probe.start(true, Threads::serve);
    }

    static class Stuck {
        static {
            Probe.sleep();
        }
    }

    static void serve() {
        try {
            while (true) {
                Service.QUEUE.take().run();
            }
        } catch (InterruptedException e) {
            throw new IllegalStateException(e);
        }
    }

    static void show(String what) throws Exception {
        Thread main = Thread.currentThread();
        switch (what) {
            case "names" -> {
                System.out.println(main.getName() + main.getThreadGroup().getName() + main.isDaemon() + Thread.activeCount());
                ExecutorService pool = Executors.newSingleThreadExecutor();
                System.out.println(new Thread().getName() + " " + pool.submit(() -> Thread.currentThread().getName()).get());
                pool.shutdown();
            }
            case "outlives-main" -> Probe.start(false, () -> {
                Probe.join(main);
                Thread second = Thread.currentThread();
                Probe.start(false, () -> {
                    Probe.join(second);
                    System.out.println("last");
                });
            });
            case "relay" -> relay(2000);
            case "searching" -> {
                spins = 0;
                Probe.start(true, () -> {
                    while (true) {
                        Threads.class.getResource("absent" + spins++);
                    }
                });
                while (spins < 100) {
                    Thread.yield();
                }
            }
            case "daemon" -> Probe.awaitRest(Probe.start(true, Threads::sleepThenAct));
            case "sleeper" -> {
                Probe.awaitRest(Probe.start(false, Threads::sleepThenAct));
                System.exit(3);
            }
            case "spinner" -> {
                spins = 0;
                Probe.start(false, () -> {
                    while (true) {
                        spins++;
                    }
                });
                while (spins == 0) {
                    Thread.yield();
                }
                System.exit(3);
            }
            case "pool" -> {
                ExecutorService pool = Executors.newFixedThreadPool(1);
                pool.execute(Threads::sleepThenAct);
                pool.execute(() -> Probe.touch("mark"));
                Probe.awaitQuiet();
                System.exit(3);
            }
            case "static-pool" -> {
                // The second task goes through the queue, where the last call's thread was waiting.
                Probe.awaitRest(Pool.SHARED.submit(Thread::currentThread).get());
                Probe.awaitRest(Pool.SHARED.submit(Thread::currentThread).get());
                System.exit(0);
            }
            case "static-pool-exits" -> {
                Pool.SHARED.submit(() -> {
                    Probe.awaitMethod(main, "sleep");
                    System.exit(4);
                });
                Probe.sleep();
            }
            case "static-pool-queued" -> {
                Pool.SHARED.execute(Threads::sleepThenAct);
                Pool.SHARED.execute(() -> Probe.touch("mark"));
                Probe.awaitQuiet();
                System.exit(0);
            }
            case "static-pool-shut" -> {
                System.out.println(Pool.SHARED.submit(() -> "done").get());
                Pool.SHARED.shutdown();
            }
            case "static-service" -> {
                FutureTask<String> task = new FutureTask<>(() -> "served");
                Service.QUEUE.add(task);
                System.out.println(task.get());
                Probe.awaitRest(Service.THREAD);
            }
            case "kept" -> Probe.awaitRest(kept = kept == null ? Probe.start(true, Probe::sleep) : kept);
            case "common-pool" -> {
                CountDownLatch started = new CountDownLatch(1);
                ForkJoinPool.commonPool().execute(() -> {
                    started.countDown();
                    sleepThenAct();
                });
                started.await();
            }
            case "virtual" -> Probe.awaitRest(
                (Thread) Thread.class.getMethod("startVirtualThread", Runnable.class).invoke(null, (Runnable) Threads::sleepThenAct));
            case "virtual-joined" -> Probe.join(
                (Thread) Thread.class.getMethod("startVirtualThread", Runnable.class).invoke(null, (Runnable) System.out::println));
            case "stubborn" -> Probe.awaitRest(Probe.start(true, () -> {
                while (true) {
                    try {
                        Thread.sleep(1_000_000);
                    } catch (Throwable e) {
                        continue;
                    }
                }
            }));
            case "unstoppable" -> Probe.awaitRest(Probe.start(true, Threads::sleepForEver));
            case "taker" -> Probe.awaitRest(Probe.start(true, () -> {
                var queue = new java.util.concurrent.LinkedBlockingQueue<Runnable>();
                while (true) {
                    try {
                        queue.take().run();
                    } catch (Throwable e) {
                        Thread.onSpinWait();
                    }
                }
            }));
            case "timer" -> {
                new java.util.Timer(true).schedule(new java.util.TimerTask() {
                    @Override
                    public void run() {
                        Probe.touch("mark");
                    }
                }, 1_000_000);
                Probe.awaitQuiet();
            }
            case "stuck" -> Probe.awaitRest(Probe.start(true, Stuck::new));
            case "reading" -> {
                Pipe pipe = Pipe.open();
                Probe.awaitMethod(Probe.start(true, new FutureTask<>(() -> pipe.source().read(ByteBuffer.allocate(1)))), "read0");
            }
            default -> throw new IllegalArgumentException(what);
        }
    }

    /** Each thread starts the next and ends at once. */
    static void relay(int left) {
        if (left == 0) {
            System.out.println("last");
        } else {
            Probe.start(false, () -> relay(left - 1));
        }
    }

    /** It has two handlers, so that an error thrown into one of them lands in the other. */
    @SuppressWarnings("finally")
    static void sleepForEver() {
        while (true) {
            try {
                while (true) {
                    try {
                        Thread.sleep(1_000_000);
                    } finally {
                        continue;
                    }
                }
            } finally {
                continue;
            }
        }
    }

    static void sleepThenAct() {
        try {
            Probe.sleep();
        } finally {
            System.out.println("finally");
            Probe.touch("mark");
        }
    }
}
