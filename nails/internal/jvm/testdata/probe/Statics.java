import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.ObjectInputStream;
import java.io.ObjectOutputStream;
import java.io.ObjectStreamClass;
import java.io.Serializable;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.lang.invoke.VarHandle;
import java.lang.reflect.Field;
import java.lang.reflect.Proxy;
import java.util.Arrays;
import java.util.EnumMap;
import java.util.EnumSet;
import java.util.TreeSet;
import java.util.concurrent.Callable;
import java.util.concurrent.CountDownLatch;
import java.util.function.Supplier;

/** The ways in which a class comes to be initialised, and those in which a program could see that it was rewritten. */
class Statics {
    /** It differs from call to call. */
    static final String WHO = System.getenv("WHO");

    static <T> T say(T what) {
        System.out.println(what);
        return what;
    }

    static class Base {
        static int inherited = say("Base").length();
    }

    interface Constants {
        StringBuilder TEXT = new StringBuilder(say("Constants " + WHO));
        int LENGTH = TEXT.length();
    }

    interface Defaults {
        String MARK = say("Defaults");

        void act();

        default void other() {
        }
    }

    static class Plain extends Base implements Constants, Defaults, Serializable {
        static final String NAME = say("Plain " + WHO);
        static final int CONSTANT = 7;
        static final long WIDE = WHO.hashCode() * 1_000_000_007L;
        static boolean flag;
        static char letter;
        static double real;
        static int count;

        static {
            if (System.getenv("TRACE") != null) {
                new Throwable().printStackTrace();
            }
        }

        static int next() {
            return ++count;
        }

        @Override
        public void act() {
        }
    }

    enum Colour {
        RED, GREEN;

        final String owner = say(name() + WHO);
    }

    @Retention(RetentionPolicy.RUNTIME)
    @interface Painted {
        Colour value();

        Colour other() default Colour.GREEN;
    }

    @Painted(Colour.RED)
    static class Wall {
        @Painted(Colour.GREEN)
        void paint() {
        }
    }

    static class Fails {
        static int value = Integer.parseInt(say("fails " + WHO));
    }

    static class Heir extends Fails {
    }

    static class Slow {
        static final CountDownLatch BEGUN = Gate.OPEN;
        static String value;

        static {
            BEGUN.countDown();
            for (long end = System.nanoTime() + 50_000_000; System.nanoTime() < end; ) {
                Thread.yield();
            }
            value = say("slow " + WHO);
        }
    }

    static class Gate {
        static final CountDownLatch OPEN = new CountDownLatch(1);
    }

    static void attempt(Callable<?> action) {
        try {
            say(action.call());
        } catch (Throwable e) {
            e.printStackTrace();
        }
    }

    static void show(String what) throws Throwable {
        MethodHandles.Lookup lookup = MethodHandles.lookup();
        say("start");
        switch (what) {
            case "fields" -> {
                say(Plain.CONSTANT + " " + Plain.inherited++);
                say(Plain.TEXT.append("!"));
                say(Plain.flag + " " + (int) Plain.letter + " " + Plain.real + " " + Plain.next());
                Plain.flag = true;
                Plain.letter = 'x';
                Plain.real = 0.5;
            }
            case "new" -> new java.util.AbstractMap.SimpleEntry<>(new Plain() { }, say("argument"));
            case "hot" -> {
                long sum = 0;
                for (int i = 0; i < 5_000_000; i++) {
                    sum += hot();
                }
                say(sum);
            }
            case "enums" -> {
                say(Colour.valueOf("RED") == Colour.RED && EnumSet.allOf(Colour.class).iterator().next() == Colour.RED);
                say(new EnumMap<>(java.util.Map.of(Colour.GREEN, 1)).keySet().iterator().next().owner);
                say(switch (Colour.class.getEnumConstants()[1]) { case RED -> "red"; case GREEN -> "green"; });
            }
            case "annotations" -> {
                Painted painted = Wall.class.getAnnotation(Painted.class);
                say(painted.value() == Colour.RED && painted.other() == Colour.GREEN);
                say(Wall.class.getDeclaredMethod("paint").getAnnotation(Painted.class).value().owner);
            }
            case "lambdas" -> {
                Defaults lambda = () -> { };
                Supplier<Integer> reference = Plain::next;
                say(say("made") + reference.get());
            }
            case "proxy" -> ((Defaults) Proxy.newProxyInstance(Statics.class.getClassLoader(), new Class<?>[] {Defaults.class},
                (proxy, method, arguments) -> say(method.getName()))).act();
            case "for-name" -> {
                Class.forName("Statics$Plain", false, Statics.class.getClassLoader());
                say("loaded");
                Class.forName("Statics$Plain");
                attempt(() -> Class.forName("Absent"));
            }
            case "field" -> say(Plain.class.getDeclaredField("NAME").get(null));
            case "method" -> say(Plain.class.getDeclaredMethod("next").invoke(null));
            case "constructor" -> Plain.class.getDeclaredConstructor().newInstance();
            case "getter" -> {
                MethodHandle getter = lookup.findStaticGetter(Plain.class, "NAME", String.class);
                say(say("found") + getter.invoke());
            }
            case "handle" -> say(lookup.findStatic(Plain.class, "next", MethodType.methodType(int.class)).invoke());
            case "variable" -> {
                VarHandle count = lookup.findStaticVarHandle(Plain.class, "count", int.class);
                say(say("found") + count.getAndAdd(1));
            }
            case "ensure" -> lookup.ensureInitialized(Plain.class);
            case "allocate" -> {
                Field field = Class.forName("sun.misc.Unsafe").getDeclaredField("theUnsafe");
                field.setAccessible(true);
                field.getType().getMethod("allocateInstance", Class.class).invoke(field.get(null), Plain.class);
            }
            case "serial" -> {
                say(ObjectStreamClass.lookup(Plain.class).getSerialVersionUID());
                ByteArrayOutputStream bytes = new ByteArrayOutputStream();
                new ObjectOutputStream(bytes).writeObject(Colour.GREEN);
                say(new ObjectInputStream(new ByteArrayInputStream(bytes.toByteArray())).readObject() == Colour.GREEN);
            }
            case "members" -> {
                for (Class<?> type : new Class<?>[] {Plain.class, Constants.class, Colour.class}) {
                    say(Arrays.toString(type.getDeclaredFields()) + Arrays.toString(type.getFields()));
                    say(new TreeSet<>(Arrays.stream(type.getDeclaredMethods()).map(Object::toString).toList()));
                    say(type.getProtectionDomain().getCodeSource() + " " + type.getPackage() + " " + type.getClassLoader().getName());
                }
                say(Arrays.hashCode(Plain.class.getResourceAsStream("Statics$Plain.class").readAllBytes()));
                try {
                    lookup.findStaticSetter(Plain.class, "NAME", String.class);
                } catch (IllegalAccessException e) {
                    say("final");
                }
                Field name = Plain.class.getDeclaredField("NAME");
                name.setAccessible(true);
                attempt(() -> {
                    name.set(null, "changed");
                    return Plain.NAME;
                });
            }
            case "fails" -> {
                attempt(() -> Fails.value);
                attempt(() -> Fails.value);
                attempt(() -> new Heir());
                attempt(() -> Class.forName("Statics$Heir"));
            }
            case "fails-reflectively" -> attempt(() -> Fails.class.getDeclaredConstructor().newInstance());
            case "threads" -> {
                Thread first = Probe.start(false, () -> Slow.value.length());
                Gate.OPEN.await();
                Thread.currentThread().interrupt();
                say(Slow.value + Thread.interrupted());
                first.join();
            }
            case "class-value" -> say(new ClassValue<String>() {
                @Override
                protected String computeValue(Class<?> type) {
                    return Plain.NAME;
                }
            }.get(String.class));
            default -> Loaders.show(what);
        }
        say("end");
    }

    /** Once it is compiled, it would hold these for constants if they were still final. */
    static long hot() {
        return Plain.WIDE + Constants.LENGTH + Constants.TEXT.length();
    }
}
