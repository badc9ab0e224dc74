package nailgun.host.process;

import java.io.File;
import java.nio.file.FileSystems;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Objects;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Layout;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Native;
import nailgun.host.sys.Slot;

/** Gives the process a caller's directory and variables: in the C library, and wherever the JDK keeps a copy. */
public final class Environment {
    private static final byte[] ROOT = {'/'};

    private final Class<?> variables = Slot.type("java.lang.ProcessEnvironment");
    private final Class<?> name = Slot.type("java.lang.ProcessEnvironment$Variable");
    private final Class<?> value = Slot.type("java.lang.ProcessEnvironment$Value");
    private final long readEnviron = Methods.ofStatic(variables, "environ", "()[[B");
    private final long nameOf = Methods.ofStatic(name, "valueOf", "([B)Ljava/lang/ProcessEnvironment$Variable;");
    private final long valueOf = Methods.ofStatic(value, "valueOf", "([B)Ljava/lang/ProcessEnvironment$Value;");
    private final Object map = Slot.ofStatic(variables, "theEnvironment").get(null);
    private final Layout mapLayout = new Layout(HashMap.class);
    private final Class<?> process = Slot.type("java.lang.ProcessImpl");
    private final long initProcess = Methods.ofStatic(process, "init", "()V");
    private final long clearenv = Native.symbol("clearenv");
    private final long putenv = Native.symbol("putenv");

    private final Object ioFiles = Slot.ofStatic(File.class, "fs", "FS").get(null);
    private final Slot ioDirectory = Slot.of(ioFiles.getClass(), "userDir");
    private final Object nioFiles = FileSystems.getDefault();
    private final Slot nioDirectory = Slot.of(Slot.type("sun.nio.fs.UnixFileSystem"), "defaultDirectory");
    private final Slot nioResolves =
        Slot.of(Slot.type("sun.nio.fs.UnixFileSystem"), "needToResolveAgainstDefaultDirectory");

    private final List<byte[]> own = new ArrayList<>();
    private byte[][] current;
    private String splitPath = System.getenv("PATH");
    private long[] strings = {};

    /** The named variables keep the values that the worker started with. */
    public Environment(String[] kept) {
        for (String variable : kept) {
            if (System.getenv(variable) != null) {
                own.add((variable + "=" + System.getenv(variable)).getBytes(Libc.NAMES));
            }
        }
    }

    /** Returns the directory's real path, or null if it cannot be entered. */
    public String enter(byte[] directory) {
        byte[] real = Libc.enter(directory);
        if (real == null) {
            return null;
        }
        String path = new String(real, Libc.NAMES);
        byte[] encoded = path.getBytes(Libc.NAMES);
        ioDirectory.set(ioFiles, path);
        nioDirectory.set(nioFiles, encoded);
        nioResolves.setBoolean(nioFiles, !Arrays.equals(real, encoded));
        return path;
    }

    /** An idle worker must not keep a file system busy. */
    public void leave() {
        Libc.enter(ROOT);
    }

    /** Says that native code may have changed the variables. */
    public void forget() {
        current = null;
    }

    public void set(byte[][] entries) {
        if (!Arrays.deepEquals(entries, current)) {
            setInC(entries);
        }
        // Tests often change the JDK's copy by reflection, so that is filled anew even if the variables are the same.
        refill();
        if (!Objects.equals(splitPath, System.getenv("PATH"))) {
            // The JDK splits PATH once, to find the programs that it starts.
            splitPath = System.getenv("PATH");
            Jni.value(Jni.CALL_STATIC_VOID, process, initProcess, null, null);
        }
    }

    private void setInC(byte[][] entries) {
        current = entries;
        Native.call(clearenv, 0, 0, 0);
        for (long string : strings) {
            Native.MEMORY.freeMemory(string);
        }
        strings = new long[entries.length + own.size()];
        for (int i = 0; i < strings.length; i++) {
            strings[i] = Native.string(i < entries.length ? entries[i] : own.get(i - entries.length));
            Native.call(putenv, strings[i], 0, 0);
        }
    }

    /** The capacity and the order of insertion are those of a new JVM, so iteration has the same order too. */
    private void refill() {
        byte[][] pairs = (byte[][]) Jni.object(Jni.CALL_STATIC_OBJECT, variables, readEnviron, null, null);
        HashMap<Object, Object> filled = new HashMap<>(pairs.length / 2 + 3);
        for (int i = pairs.length - 2; i >= 0; i -= 2) {
            filled.put(Jni.object(Jni.CALL_STATIC_OBJECT, name, nameOf, pairs[i], null),
                Jni.object(Jni.CALL_STATIC_OBJECT, value, valueOf, pairs[i + 1], null));
        }
        mapLayout.copy(filled, map);
    }
}
