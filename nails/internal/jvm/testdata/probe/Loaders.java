import java.io.IOException;
import java.io.ObjectStreamClass;
import java.io.Serializable;
import java.lang.invoke.MethodHandles;
import java.nio.file.Files;
import java.nio.file.Path;

/** Classes that a program defines by itself, and that use those of the class path. */
public class Loaders {
    /** These are public, since they are used from another loader. */
    public static class Shared {
        public static final String NAME = Statics.say("Shared " + Statics.WHO);
        public static final Object LARGE = new Object() {
            final byte[] content = new byte[Integer.getInteger("large", 0)];
        };
        public static int count;
    }

    public static class Parent implements Serializable {
        static {
            Statics.say("Parent");
        }
    }

    public static class Guest implements Runnable {
        @Override
        public void run() {
            System.out.println("guest");
            System.out.println(Shared.NAME + ++Shared.count);
        }
    }

    public static class Child extends Parent {
    }

    static class Own extends ClassLoader {
        Class<?> define(String name) throws IOException {
            byte[] file = read(name);
            return defineClass(null, file, 0, file.length);
        }
    }

    static byte[] read(String name) throws IOException {
        return Loaders.class.getResourceAsStream("Loaders$" + name + ".class").readAllBytes();
    }

    static void run(Class<?> type) throws ReflectiveOperationException {
        ((Runnable) type.getConstructor().newInstance()).run();
    }

    static native void touch();

    static void show(String what) throws Exception {
        switch (what) {
            case "own-loader" -> run(new Own().define("Guest"));
            case "own-subclass" -> {
                Class<?> child = new Own().define("Child");
                Class.forName(child.getName(), true, child.getClassLoader());
                Statics.say(ObjectStreamClass.lookup(child).getSerialVersionUID());
            }
            case "hidden" -> run(MethodHandles.lookup().defineHiddenClass(read("Guest"), true).lookupClass());
            case "injected" -> run(MethodHandles.lookup().defineClass(read("Guest")));
            case "native" -> {
                System.load(Path.of("native.so").toAbsolutePath().toString());
                touch();
            }
            case "deserialise" -> {
                try (var in = new java.io.ObjectInputStream(Files.newInputStream(Path.of("object")))) {
                    Statics.say(in.readObject().getClass());
                }
            }
            case "serialise" -> {
                try (var out = new java.io.ObjectOutputStream(Files.newOutputStream(Path.of("object")))) {
                    out.writeObject(new Statics.Plain());
                }
            }
            default -> throw new IllegalArgumentException(what);
        }
    }
}
