package nailgun.host;

import java.lang.reflect.Constructor;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.util.List;
import nailgun.host.sys.Bridge;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Threads;

/** Takes the bridge and some classes, and runs each method whose name begins with "test" on a new instance of its class. */
public final class UnitTests {
    private UnitTests() {
    }

    public static void main(String[] args) throws ReflectiveOperationException {
        Bridge.load(args[0]);
        Methods.initialise(Threads.class);
        int passed = 0;
        int failed = 0;
        for (String name : List.of(args).subList(1, args.length)) {
            Constructor<?> constructor = Class.forName(name).getDeclaredConstructor();
            constructor.setAccessible(true);
            for (Method method : constructor.getDeclaringClass().getDeclaredMethods()) {
                if (!method.getName().startsWith("test")) {
                    continue;
                }
                try {
                    method.setAccessible(true);
                    method.invoke(constructor.newInstance());
                    passed++;
                } catch (InvocationTargetException e) {
                    System.out.println("FAIL " + name + "." + method.getName());
                    e.getCause().printStackTrace(System.out);
                    failed++;
                }
            }
        }
        System.out.println(passed + " passed, " + failed + " failed");
        System.exit(failed == 0 ? 0 : 1);
    }
}
