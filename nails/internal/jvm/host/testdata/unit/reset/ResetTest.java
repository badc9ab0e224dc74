package nailgun.host.reset;

import java.util.List;
import java.util.Map;
import java.util.Set;
import nailgun.host.ending.Origin;
import nailgun.host.sys.Expect;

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
