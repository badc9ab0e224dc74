package nailgun.host.ending;

import java.util.concurrent.atomic.AtomicInteger;
import nailgun.host.sys.Expect;
import nailgun.host.sys.Threads;

/** Tests how a call's end is recorded, and how its leftovers are judged. */
final class EndingTest {
    private static final AtomicInteger BROKEN = new AtomicInteger();

    private static final class Stopped {
        static {
            if (BROKEN.get() == 0) {
                throw new Stop(BROKEN);
            }
        }
    }

    void testFirstExitCodeAndFirstReasonCount() {
        Exit exit = new Exit(false);
        Expect.equal(exit.beginShutdown(), true);
        Expect.equal(exit.beginShutdown(), false);
        exit.end(3);
        exit.end(4);
        exit.spoil(null);
        exit.spoil("first");
        exit.spoil("second");
        Expect.equal(exit.await(), 3);
        Expect.equal(exit.spoiled(), "first");
        Expect.equal(Thread.interrupted(), false);
    }

    void testThreadOfAStockNailCannotEndALaterCall() throws InterruptedException {
        Exits exits = new Exits();
        Exit first = exits.beginCall(true);
        Exit second = exits.beginCall(true);
        Exit[] seen = new Exit[1];
        Thread nail = new Thread(() -> {
            exits.claimThread(first);
            Thread child = new Thread(() -> seen[0] = exits.current());
            child.start();
            Threads.join(child, 0);
        });
        nail.start();
        nail.join();
        Expect.equal(seen[0], first);
        Expect.equal(exits.current(), second);
    }

    void testJvmTellsOfAClassThatAStopHasBroken() {
        try {
            new Stopped();
        } catch (Stop e) {
            // The error has passed through the initialiser.
        }
        Expect.equal(BROKEN.get(), 1);
    }

    void testOnlyALeftoverThatIsStillReachableSpoils() {
        Exit exit = new Exit(false);
        Leftovers leftovers = new Leftovers(exit);
        leftovers.mustBeGarbage(new Object(), "garbage");
        leftovers.judge();
        Expect.equal(exit.spoiled(), null);
        leftovers.mustBeGarbage(System.out, "kept");
        leftovers.judge();
        Expect.equal(exit.spoiled(), "kept");
    }
}
