package example;

import com.martiansoftware.nailgun.NGContext;
import com.martiansoftware.nailgun.NGServer;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.util.Arrays;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.atomic.AtomicInteger;

/** A nail as one writes it for the stock server. */
public class Stock {
    static final BlockingQueue<String> QUEUE = new LinkedBlockingQueue<>();
    static int calls;
    static String farewell;
    static CountDownLatch gate;
    static Thread meddler;
    static FileInputStream kept;

    public static void nailMain(NGContext context) throws Exception {
        calls++;
        String[] args = context.getArgs();
        switch (args[0]) {
            case "describe" -> {
                context.assertLoopbackClient();
                context.out.println(context.getCommand() + " " + Arrays.toString(args) + " " + context.getWorkingDirectory());
                context.out.println(context.getEnv().getProperty("WHO") + context.getFileSeparator() + context.getPathSeparator()
                    + context.getEnv().getProperty("NAILGUN_TTY_1") + " " + context.isClientConnected());
                context.err.println("error");
                System.out.println("system");
                for (int next = context.in.read(); next >= 0; next = context.in.read()) {
                    context.out.write(next);
                }
                context.out.flush();
                context.exit(7);
            }
            case "exit" -> System.exit(8);
            case "throw" -> throw new IllegalStateException("thrown");
            case "calls" -> context.out.println(calls);
            case "run-on" -> {
                context.exit(9);
                while (!new java.io.File(args[1]).exists()) {
                    Thread.sleep(5);
                }
                context.out.println("unheard");
                touch(args[2]);
            }
            case "listen" -> {
                CountDownLatch beat = new CountDownLatch(1);
                CountDownLatch gone = new CountDownLatch(1);
                context.addHeartbeatListener(beat::countDown);
                context.addClientListener(() -> {
                    touchQuietly(context.isClientConnected() ? "connected" : args[1]);
                    gone.countDown();
                });
                beat.await();
                context.out.println("waiting");
                gone.await();
            }
            case "background" -> {
                gate = new CountDownLatch(1);
                new Thread(() -> {
                    try {
                        gate.await();
                        touch(args[1]);
                    } catch (InterruptedException | IOException e) {
                        throw new IllegalStateException(e);
                    }
                }).start();
            }
            case "leave-meddler" -> {
                gate = new CountDownLatch(1);
                meddler = new Thread(() -> {
                    try {
                        gate.await();
                        context.out.println("meddled " + context.in.read(new byte[100]));
                        context.err.println("meddled");
                        context.out.close();
                        System.exit(0);
                    } catch (InterruptedException | IOException e) {
                        throw new IllegalStateException(e);
                    }
                });
                meddler.start();
            }
            case "meet-meddler" -> {
                gate.countDown();
                meddler.join();
                context.in.transferTo(context.out);
                context.exit(5);
            }
            case "pop" -> {
                System.out.println("waiting");
                System.out.println(QUEUE.take());
            }
            case "push" -> {
                QUEUE.add(new String(System.in.readAllBytes()));
                System.out.println("pushed");
            }
            case "beats" -> {
                AtomicInteger beats = new AtomicInteger();
                context.addHeartbeatListener(beats::incrementAndGet);
                context.out.println("waiting");
                QUEUE.take();
                context.out.println(beats);
            }
            case "push-after-beats" -> {
                CountDownLatch beats = new CountDownLatch(3);
                context.addHeartbeatListener(beats::countDown);
                beats.await();
                QUEUE.add("");
            }
            case "keep" -> kept = new FileInputStream(args[1]);
            case "open-gate" -> gate.countDown();
            case "farewell" -> farewell = args[1];
            default -> throw new IllegalArgumentException(args[0]);
        }
    }

    public static void nailShutdown(NGServer server) throws IOException {
        if (farewell != null) {
            touch(farewell);
        }
    }

    static void touchQuietly(String name) {
        try {
            touch(name);
        } catch (IOException e) {
            throw new java.io.UncheckedIOException(e);
        }
    }

    static void touch(String name) throws IOException {
        new FileOutputStream(name).close();
    }
}
