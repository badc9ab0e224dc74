package example;

import com.facebook.nailgun.NGContext;
import java.util.concurrent.CountDownLatch;

/** A nail for the stock server's newer package, whose client listener is told a reason. */
public class Newer {
    public static void nailMain(NGContext context) throws Exception {
        CountDownLatch gone = new CountDownLatch(1);
        context.addClientListener(reason -> {
            Stock.touchQuietly(context.getArgs()[0].concat(reason.toString()));
            gone.countDown();
        });
        context.out.println("waiting");
        gone.await();
    }
}
