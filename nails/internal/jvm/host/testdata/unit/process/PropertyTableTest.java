package nailgun.host.process;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import nailgun.host.sys.Expect;

/** Tests that no change of a system property goes unnoticed. */
final class PropertyTableTest {
    private final List<String> told = new ArrayList<>();

    @SuppressWarnings("serial")
    private final PropertyTable table = new PropertyTable(Map.of("given", "0")) {
        @Override
        protected void assigned(Object key, Object value) {
            told.add(key + "=" + value);
        }
    };

    void testEachWayOfChangingAValueIsTold() {
        table.put("a", "1");
        table.putAll(Map.of("b", "2"));
        table.putIfAbsent("a", "ignored");
        table.replace("a", "3");
        table.computeIfAbsent("c", key -> "4");
        table.compute("c", (key, old) -> null);
        table.merge("b", "5", (old, added) -> old + "+" + added);
        table.remove("given");
        Expect.equal(String.join(" ", told), "a=1 b=2 a=1 a=3 c=4 c=null b=2+5 given=null");
    }
}
