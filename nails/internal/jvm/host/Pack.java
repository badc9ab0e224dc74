package nailgun.host;

import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import java.util.zip.CRC32;
import java.util.zip.ZipEntry;
import java.util.zip.ZipOutputStream;
import nailgun.host.guards.Guarding;

/**
 * The last step of building the host, in its directory. Classes go into jars, which a worker keeps open, so that
 * deleting the cache does not harm a call. All of the host's classes are in one package by now.
 */
public final class Pack {
    private Pack() {
    }

    public static void main(String[] args) throws IOException {
        Path guard = Path.of("classes/nailgun/host/Guard.class");
        String renamed = rename(Files.readString(guard, StandardCharsets.ISO_8859_1), "nailgun/host/Guard", Guarding.GUARD);
        Files.writeString(Path.of("Guard.class"), renamed, StandardCharsets.ISO_8859_1);
        Files.delete(guard);
        pack("nailgun", "host.jar");
        pack("com", "stock.jar");
        try (InputStream in = Object.class.getResourceAsStream("Runtime.class")) {
            String runtime = new String(in.readAllBytes(), StandardCharsets.ISO_8859_1);
            runtime = rename(runtime, "java/lang/Shutdown", "nailgun/host/RuntimeCalls");
            runtime = rename(runtime, "java/lang/ApplicationShutdownHooks", "nailgun/host/RuntimeCalls");
            Files.write(Path.of("Runtime.class"), runtime.getBytes(StandardCharsets.ISO_8859_1));
        }
    }

    private static void pack(String tree, String jar) throws IOException {
        Path classes = Path.of("classes");
        try (ZipOutputStream zip = new ZipOutputStream(Files.newOutputStream(Path.of(jar)));
            Stream<Path> files = Files.walk(classes.resolve(tree))) {
            for (Path file : files.filter(Files::isRegularFile).toList()) {
                // A worker starts sooner if it need not inflate the classes.
                byte[] content = Files.readAllBytes(file);
                CRC32 checksum = new CRC32();
                checksum.update(content);
                ZipEntry entry = new ZipEntry(classes.relativize(file).toString());
                entry.setMethod(ZipEntry.STORED);
                entry.setSize(content.length);
                entry.setCrc(checksum.getValue());
                zip.putNextEntry(entry);
                zip.write(content);
            }
        }
    }

    /** Replaces a text in the constant pool. Nothing in a class file depends on where the pool ends. */
    private static String rename(String classFile, String from, String to) {
        if (!classFile.contains(constant(from))) {
            throw new IllegalStateException("this JDK's Runtime does not use " + from);
        }
        return classFile.replace(constant(from), constant(to));
    }

    private static String constant(String text) {
        return "\1\0" + (char) text.length() + text;
    }
}
