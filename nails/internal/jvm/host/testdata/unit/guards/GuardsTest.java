package nailgun.host.guards;

import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import nailgun.host.ending.Ended;
import nailgun.host.ending.Exits;
import nailgun.host.sys.Expect;
import nailgun.host.sys.IdentityHashes;
import nailgun.host.sys.Native;

/** Tests the procedure of initialisation, on classes of this file that stand for rewritten ones. */
final class GuardsTest {
    private static final List<String> RUNS = new ArrayList<>();
    /** What the static initialisers below do in place of a rewritten class's code. */
    private static Function<Class<?>, Boolean> entering;

    private final Scopes scopes = new Scopes();
    private final Initialisers initialisers = new Initialisers(scopes, new Exits(), new IdentityHashes());
    private final long passed = Native.allocate(3);
    private final Sites sites = new Sites(initialisers, passed, 3);

    /** A class with a counter. */
    static class Parent {
        static int count;

        static {
            if (entering.apply(Parent.class)) {
                RUNS.add("Parent " + count++);
            }
        }

        protected Parent() {
        }
    }

    /** It inherits the counter. */
    static final class Child extends Parent {
        static {
            if (entering.apply(Child.class)) {
                RUNS.add("Child");
            }
        }
    }

    /** Its initialiser throws. */
    static final class Failing {
        static {
            if (entering.apply(Failing.class)) {
                throw new IllegalStateException("failed");
            }
        }
    }

    GuardsTest() throws IOException {
        RUNS.clear();
        entering = type -> initialisers.enter(initialisers.of(type));
        add(Parent.class, "count");
        add(Child.class);
        add(Failing.class);
        Parent.count = 0;
    }

    private void add(Class<?> type, String... intFields) throws IOException {
        scopes.of(null).add(type.getName(), new Initialiser(describe(type.getName(), intFields), false));
    }

    /** Returns what the server would say of a class with a static initialiser. */
    private static Rewritten describe(String name, String... intFields) throws IOException {
        ByteArrayOutputStream bytes = new ByteArrayOutputStream();
        DataOutputStream out = new DataOutputStream(bytes);
        writeText(out, name);
        writeText(out, "");
        out.write(new byte[] {1, 0});
        writeText(out, "shape");
        String members = "\0" + String.join(".I\0", intFields) + ".I\0";
        out.writeInt(members.length());
        out.writeBytes(members);
        out.writeInt(intFields.length);
        for (String field : intFields) {
            writeText(out, field);
            out.write('I');
        }
        out.writeInt(0);
        out.writeInt(0);
        return new Rewritten(bytes.toByteArray(), bytes.size());
    }

    private static void writeText(DataOutputStream out, String text) throws IOException {
        out.writeShort(0);
        out.writeUTF(text);
    }

    void testEachCallInitialisesTheSuperclassFirstAndOnce() {
        for (int call = 0; call < 2; call++) {
            initialisers.initialise(Child.class);
            initialisers.initialise(Parent.class);
            initialisers.resetAll();
        }
        Expect.equal(RUNS, List.of("Parent 0", "Child", "Parent 0", "Child"));
    }

    void testInheritedFieldInitialisesOnlyTheClassThatDeclaresIt() {
        int number = sites.add(new Site(Site.FIELD, 0, Child.class.getName(), "\0count.I\0"), null);
        sites.pass(number);
        Expect.equal(RUNS, List.of("Parent 0"));
        Expect.equal(Native.bytes(passed, 3), new byte[] {1, 1, 0});
        initialisers.resetAll();
        sites.reset();
        Expect.equal(Native.bytes(passed, 3), new byte[] {1, 0, 0});
    }

    void testFailureLastsForOneCall() {
        Expect.thrown(ExceptionInInitializerError.class, () -> initialisers.initialise(Failing.class));
        Expect.thrown(NoClassDefFoundError.class, () -> initialisers.initialise(Failing.class));
        initialisers.resetAll();
        Expect.thrown(ExceptionInInitializerError.class, () -> initialisers.initialise(Failing.class));
    }

    void testCallThatHasEndedBeginsNoInitialiser() {
        initialisers.close();
        Expect.thrown(Ended.class, () -> initialisers.initialise(Parent.class));
        Expect.equal(RUNS, List.of());
    }

    void testEqualSitesShareANumberAndNumbersRunOut() {
        Scope scope = scopes.of(null);
        Expect.equal(sites.addLasting(new Site(Site.CLASS, 10, "A", ""), scope), 1);
        Expect.equal(sites.addLasting(new Site(Site.CLASS, 20, "A", ""), scope), 1);
        Expect.equal(sites.addLasting(new Site(Site.INTERFACE, 30, "A", ""), scope), 2);
        Expect.equal(sites.addLasting(new Site(Site.CLASS, 40, "B", ""), scope), Sites.NONE);
    }

    void testSiteOfAMissingClassIsNeverPassed() {
        sites.pass(sites.add(new Site(Site.CLASS, 0, "Missing", ""), null));
        Expect.equal(Native.bytes(passed, 3), new byte[] {1, 0, 0});
    }

    void testNamesNeedNotBeAscii() throws IOException {
        Expect.equal(describe("caf\u00e9\0\ud83d\ude00").name, "caf\u00e9\0\ud83d\ude00");
    }

    void testCacheKeepsTheOldestClassesThatFit() throws IOException {
        PassingClasses cache = new PassingClasses(100);
        Rewritten answer = describe("A");
        cache.keep(new byte[] {1}, answer);
        cache.keep(new byte[] {2}, answer);
        Expect.equal(cache.find(new byte[] {1}).rewritten, answer);
        Expect.equal(cache.find(new byte[] {2}), null);
    }

    void testExchangeThatWasCutShortIsNotResumed() {
        Rewriter rewriter = new Rewriter(new ByteArrayInputStream(new byte[3]), new ByteArrayOutputStream());
        Expect.Action ask = () -> rewriter.rewrite(Rewriter.LASTING, new byte[1]);
        Expect.equal(Expect.thrown(IOException.class, ask).getMessage(), "the server has gone");
        Expect.equal(Expect.thrown(IOException.class, ask).getMessage(), "an earlier class was left half sent");
    }
}
