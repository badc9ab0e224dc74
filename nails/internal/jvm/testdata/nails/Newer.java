package example;

import com.facebook.nailgun.NGContext;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;

/** A nail for the stock server's newer package, whose client listener is told a reason. */
public class Newer {
    public static void nailMain(NGContext context) throws Exception {
        BlockingQueue<Object> gone = new LinkedBlockingQueue<>();
        context.addClientListener(gone::add);
        context.out.println("waiting");
        Stock.touch(context.getArgs()[0].concat(gone.take().toString()));
    }
}
