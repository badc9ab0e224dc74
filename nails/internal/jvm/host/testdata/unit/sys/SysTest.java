package nailgun.host.sys;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.Map;

/** Tests stamps, the stopwatch, and the ways between C and Java. */
final class SysTest {
    private long total;

    void testStampNoticesEveryChangeOfAFile() throws IOException {
        Path file = Files.writeString(Path.of("stamped"), "one");
        Map<String, Stamp> stamps = Map.of("stamped", Stamp.of("stamped"), "absent", Stamp.of("absent"), ".", Stamp.of("."));
        Files.writeString(Path.of("unrelated"), "");
        Expect.equal(Stamp.firstChanged(stamps), null);
        Files.writeString(file, "other");
        Expect.equal(Stamp.firstChanged(stamps), "stamped");
        Files.delete(file);
        Expect.equal(Stamp.firstChanged(stamps), "stamped");
    }

    void testStopwatchCountsOnlyTimeInWhichThreadsCouldRun() {
        long milli = 1_000_000;
        Expect.equal(Stopwatch.share(milli, 0, false), milli);
        Expect.equal(Stopwatch.share(milli, milli / 2, true), milli / 2);
        Expect.equal(Stopwatch.share(milli, 2 * milli, true), milli);
        // A thread that is blocked in native code still uses its time up, and a stalled machine uses little.
        Expect.equal(Stopwatch.share(milli, 0, true), milli / 4);
        Expect.equal(Stopwatch.share(5000 * milli, 0, false), 4 * milli);
    }

    void testUpcallReachesItsObject() {
        long function = Upcall.before(0, this, "add", "(Ljava/lang/Object;J)J");
        Jni.applyForValue(function, "four", 3, 0);
        Expect.equal(Jni.applyForValue(function, "", 10, 0), 17L);
    }

    private long add(Object text, long number) {
        total += text.toString().length() + number;
        return total;
    }

    void testMissingFieldIsNamed() {
        Throwable error = Expect.thrown(UnsupportedOperationException.class, () -> Slot.ofStatic(Thread.class, "a", "b"));
        Expect.equal(error.getMessage(), "this JDK has no field java.lang.Thread.a");
    }

    void testLayoutCopiesInheritedFields() {
        Map<String, String> target = new LinkedHashMap<>(Map.of("old", "1"));
        new Layout(LinkedHashMap.class).copy(new LinkedHashMap<>(Map.of("new", "2")), target);
        Expect.equal(target, Map.of("new", "2"));
    }
}
