package nailgun.host.reset;

import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import nailgun.host.ending.Origin;
import nailgun.host.sys.Expect;
import nailgun.host.sys.Methods;

/** Tests the decisions of the policy that resets static state. */
final class ResetTest {
    private final PropertyChanges changes = new PropertyChanges(List.of("changed.earlier"));
    private final ResettingRules rules = new ResettingRules();

    private String foreseen(String name, String... args) {
        return changes.anyOf(Set.of(name), args);
    }

    void testArgumentThatNamesAPropertyMayChangeIt() {
        changes.beginCall(Map.of("a.b", "usual"));
        Expect.equal(foreseen("a.b", "other"), null);
        Expect.equal(foreseen("a.b", "-Da.b=usual"), null);
        Expect.equal(foreseen("a.b", "-Da.b=usual", "a.b=new"), "a.b");
        Expect.equal(foreseen("a.b", "a.b", "usual"), "a.b");
        Expect.equal(foreseen("word", "word=1"), null);
        Expect.equal(foreseen("changed.earlier"), "changed.earlier");
    }

    void testCodeThatSetsAPropertyMayChangeIt() {
        changes.beginCall(Map.of("same", "1"));
        changes.inCode.addAll(List.of("same=1", "computed", "java.awt.headless=true"));
        Expect.equal(foreseen("same"), null);
        Expect.equal(foreseen("computed"), "computed");
        Expect.equal(foreseen("java.awt.headless"), null);
    }

    /** Nothing in it can change. */
    private static final class Tables {
        static final int[] NUMBERS = {1};
        static final Map<String, List<Locale>> NESTED = Map.of("a", List.of(Locale.ROOT));
        static final Object ENUM = Thread.State.NEW;
    }

    /** Its field is not final. */
    private static final class Counter {
        static int count;
    }

    /** What its field refers to can change, though only deep down. */
    private static final class Deep {
        static final Object LISTS = List.of(Map.entry("a", new ArrayList<>()));
    }

    /** Its array has room. */
    private static final class Cache {
        static final Object[] SLOTS = new Object[1];
    }

    void testStaticStateIsToldFromConstants() {
        Methods.initialiseAll(Tables.class, Counter.class, Deep.class, Cache.class);
        Expect.equal(Constants.stateOf(Tables.class), null);
        Expect.equal(Constants.stateOf(Counter.class), "count");
        Expect.equal(Constants.stateOf(Deep.class), "LISTS");
        Expect.equal(Constants.stateOf(Cache.class), "SLOTS");
    }

    void testHarmlessClassesAreListedByClassOrByPackage() {
        HarmlessClasses harmless = new HarmlessClasses();
        for (String name : List.of("java.util.UUID$Holder", "java.math.Any", "sun.nio.cs.Any", "sun.nio.cs.ext.Any")) {
            Expect.equal(name + harmless.include(name), name + true);
        }
        for (String name : List.of("java.util.UUIDs", "java.util.Any", "java.math.sub.Any", "sun.nio.csv.Any")) {
            Expect.equal(name + harmless.include(name), name + false);
        }
    }

    void testOptionsAreTheCallersAndNotTheHosts() {
        Options options = new Options(new String[] {"-XX:+Own"}, new FixedProperties(changes, null, null));
        Expect.equal(options.follow(new String[] {"project=second"}), null);
        Expect.equal(options.asCallerGave(new String[] {"-XX:+Own", "-Dproject=first", "-Dflag", "-XX:+Own"}),
            new String[] {"-Dproject=second", "-Dflag", "-XX:+Own"});
    }

    void testThreadIsTheToolsUnlessTheJdkMakesItForItself() {
        String pool = "java.util.concurrent.ThreadPoolExecutor.addWorker";
        Expect.equal(rules.originOf(Expect.stack("java.lang.Thread.<init>", pool, "Main.main")), Origin.REPEATED_CODE);
        Expect.equal(rules.originOf(Expect.stack(pool, "sun.nio.ch.Port.start", "Main.main")), Origin.ONE_TIME_CODE);
        Expect.equal(rules.originOf(Expect.stack("java.util.Timer.<clinit>", "Main.main")), Origin.ONE_TIME_CODE);
    }

    void testOnlyTheInnermostInitialiserDecidesWhetherCodeRunsAgain() {
        Expect.equal(rules.isInOneTimeInitialiser(Expect.stack("java.io.Console.<clinit>", "Main.<clinit>")), true);
        Expect.equal(rules.isInOneTimeInitialiser(Expect.stack("Main.<clinit>", "java.io.Console.<clinit>")), false);
        Expect.equal(rules.isInJvmInitialiser(Expect.stack("Main.<clinit>", "java.io.Console.<clinit>")), true);
        Expect.equal(rules.isInJvmInitialiser(Expect.stack("Main.<clinit>")), false);
    }
}
