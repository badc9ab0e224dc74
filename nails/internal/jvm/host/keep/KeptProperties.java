package nailgun.host.keep;

import java.util.Map;
import nailgun.host.process.PropertyTable;
import nailgun.host.sys.Stacks;

/** One call's system properties. What a static initialiser changes stays for later calls, since none of them runs it. */
final class KeptProperties extends PropertyTable {
    private static final long serialVersionUID = 1;

    private final transient Map<Object, Object> ofEveryCall;

    KeptProperties(Map<Object, Object> given, Map<Object, Object> ofEveryCall) {
        super(given);
        this.ofEveryCall = ofEveryCall;
    }

    @Override
    protected void assigned(Object key, Object value) {
        if (!Stacks.has(Stacks.current(), "<clinit>")) {
            return;
        }
        if (value == null) {
            ofEveryCall.remove(key);
        } else {
            ofEveryCall.put(key, value);
        }
    }
}
