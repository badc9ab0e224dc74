package example;

import com.facebook.nailgun.NGContext;
import java.util.concurrent.CompletableFuture;

/** A nail for the stock server's newer package, whose client listener is told a reason. */
public class Newer {
    public static void nailMain(NGContext context) throws Exception {
        CompletableFuture<Object> gone = new CompletableFuture<>();
        context.addClientListener(gone::complete);
        context.out.println("waiting");
        Stock.touch(context.getArgs()[0] + "-" + gone.get());
    }
}
