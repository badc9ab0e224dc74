import com.martiansoftware.nailgun.NGContext;
import java.io.IOException;

/** A nail for the stock server that shows what a client sent. */
public final class Probe {
    private Probe() {}

    public static void nailMain(NGContext context) throws IOException {
        String[] args = context.getArgs();
        for (int i = 1; i < args.length; i++) {
            context.out.println(args[0].equals("env") ? context.getEnv().getProperty(args[i]) : "[" + args[i] + "]");
        }
        switch (args[0]) {
            case "pwd" -> context.out.println(context.getWorkingDirectory());
            case "cat" -> context.in.transferTo(context.out);
            case "fail" -> {
                context.err.println("failed");
                context.exit(42);
            }
            default -> { }
        }
    }
}
