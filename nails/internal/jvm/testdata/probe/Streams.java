import java.io.BufferedReader;
import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.io.PrintWriter;
import java.util.Scanner;

/** The ways to reach stdin, stdout and stderr. */
class Streams {
    static PrintStream keptOut;
    static Scanner keptIn;
    static PrintWriter keptWriter;

    static void show(String what) throws Exception {
        switch (what) {
            case "copy" -> System.in.transferTo(System.out);
            case "by-name" -> java.nio.file.Files.copy(java.nio.file.Path.of("/dev/stdin"), System.out);
            case "line" -> System.out.println(new BufferedReader(new InputStreamReader(System.in)).readLine());
            case "descriptors" -> {
                // Release 21 cannot transfer from one of these streams straight to the other if the first is a pipe.
                new FileInputStream(FileDescriptor.in).transferTo(new java.io.FilterOutputStream(new FileOutputStream(FileDescriptor.out)));
                new FileOutputStream(FileDescriptor.err).write('!');
            }
            case "thread" -> Probe.join(Probe.start(false, () -> {
                System.out.println(new Scanner(System.in).nextLine());
                System.err.println("from a thread");
            }));
            case "child" -> Caller.run("sh", "-c", "cat; echo from a child >&2");
            case "piped-child" -> System.out.write(pipedChild());
            case "close" -> {
                System.out.println("before");
                System.in.close();
                System.out.close();
                System.err.close();
                System.out.println("after");
            }
            case "replace" -> {
                System.out.println("before");
                System.setOut(System.err);
                System.setErr(new PrintStream(PrintStream.nullOutputStream()));
                System.setIn(null);
                System.out.println("after");
            }
            case "unflushed" -> System.out.write('x');
            case "kept-out" -> {
                keptOut = keptOut == null ? System.out : keptOut;
                keptOut.println("kept");
            }
            case "kept-in" -> {
                keptIn = keptIn == null ? new Scanner(System.in) : keptIn;
                System.out.println(keptIn.nextLine());
            }
            case "kept-drained" -> {
                keptIn = new Scanner(System.in);
                keptIn.forEachRemaining(System.out::println);
            }
            case "drained" -> new Scanner(System.in).forEachRemaining(System.out::println);
            case "kept-descriptor" -> {
                keptIn = new Scanner(new FileInputStream(FileDescriptor.in));
                System.out.println(keptIn.nextLine());
            }
            case "kept-closed", "kept-closed-descriptor" -> {
                keptWriter = new PrintWriter(what.equals("kept-closed") ? System.out : new FileOutputStream(FileDescriptor.out));
                keptWriter.println("result");
                keptWriter.close();
            }
            case "console" -> System.out.println(System.console() != null && System.console().readLine("name? ").equals("me"));
            case "reader-left" -> {
                // It has made the scanner, which reads files of the JDK, before the thread starts.
                Scanner scanner = new Scanner(System.in);
                Probe.awaitMethod(Probe.start(true, scanner::nextLine), "readBytes");
            }
            default -> throw new IllegalArgumentException(what);
        }
    }

    static byte[] pipedChild() throws Exception {
        Process child = new ProcessBuilder("echo", "piped").start();
        byte[] output = child.getInputStream().readAllBytes();
        child.waitFor();
        return output;
    }
}
