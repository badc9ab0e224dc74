import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;

/** The Java twin of tool.py. */
public class Tool {
    public static void main(String[] args) throws Exception {
        switch (args[0]) {
            case "context" -> {
                Files.readAllLines(Path.of("/proc/self/status")).stream().filter(line -> line.startsWith("SigIgn")).forEach(System.out::println);
                System.out.println(Runtime.getRuntime().availableProcessors());
                new ProcessBuilder("sh", args[1]).inheritIO().start().waitFor();
            }
            case "read" -> System.out.print(Files.readString(Path.of(args[1])));
            case "run" -> System.exit(new ProcessBuilder(Arrays.copyOfRange(args, 1, args.length)).inheritIO().start().waitFor());
            case "start" -> new ProcessBuilder(Arrays.copyOfRange(args, 1, args.length)).start();
            default -> { }
        }
    }
}
