import java.io.FileInputStream;
import java.io.FileWriter;
import java.util.Arrays;

/** The contract's probe; see Subject in hosttest.go. */
public class Probe {
    public static void main(String[] args) throws Exception {
        String version = Library.version;
        switch (args[0]) {
            case "copy" -> {
                System.in.transferTo(System.out);
                System.out.flush();
                System.err.println("done");
            }
            case "close" -> {
                System.out.close();
                System.in.transferTo(System.err);
            }
            case "exit" -> System.exit(Integer.parseInt(args[1]));
            case "fail" -> throw new IllegalStateException("on purpose");
            case "run" -> System.exit(new ProcessBuilder(Arrays.copyOfRange(args, 1, args.length)).inheritIO().start().waitFor());
            case "read" -> {
                try (FileInputStream file = new FileInputStream(args[1])) {
                    file.transferTo(System.out);
                }
                System.out.flush();
            }
            case "wait" -> {
                try (FileWriter runs = new FileWriter("runs", true)) {
                    runs.write("x");
                }
                System.out.println("waiting");
                Thread.sleep(600_000);
            }
            case "version" -> System.out.println(version);
            default -> throw new IllegalArgumentException(args[0]);
        }
    }
}
