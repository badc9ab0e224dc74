package nailgun.host.keep;

import java.util.HashMap;
import java.util.Map;
import nailgun.host.ending.Exit;
import nailgun.host.ending.Exits;
import nailgun.host.ending.Leftovers;
import nailgun.host.ending.Origin;
import nailgun.host.sys.Expect;
import nailgun.host.sys.Methods;

/** Tests the decisions of the policy that keeps static state. */
final class KeepTest {
    private static final Map<Object, Object> OF_EVERY_CALL = new HashMap<>(Map.of("dropped", "1"));
    private static final KeptProperties PROPERTIES = new KeptProperties(OF_EVERY_CALL, OF_EVERY_CALL);

    /** Changes properties as it is initialised. */
    private static final class Early {
        static {
            PROPERTIES.put("early", "2");
            PROPERTIES.remove("dropped");
        }
    }

    void testOnlyWhatAnInitialiserSetsReachesLaterCalls() {
        PROPERTIES.put("late", "3");
        Methods.initialise(Early.class);
        Expect.equal(OF_EVERY_CALL, Map.of("early", "2"));
    }

    void testEndingAThreadOfAnInitialiserSpoilsTheWorker() {
        KeepingRules rules = new KeepingRules();
        Origin origin = rules.originOf(Expect.stack("java.lang.Thread.<init>", "Main.start", "Main.<clinit>"));
        Exit exit = new Exits().beginCall(false);
        rules.accountFor(new Thread(), origin, new Leftovers(exit));
        Expect.equal(exit.spoiled(), "a thread that a static initialiser started was still at work");
    }
}
