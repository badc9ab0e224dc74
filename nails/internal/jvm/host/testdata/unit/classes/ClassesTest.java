package nailgun.host.classes;

import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import nailgun.host.sys.Expect;
import nailgun.host.sys.Stamp;

/** Tests what is known of classes and of their files. */
final class ClassesTest {
    private static Directories directoriesOf(String entry) {
        Directories directories = new Directories();
        directories.add(entry, Stamp.of(entry));
        return directories;
    }

    void testOnlyWhatWasSoughtMakesADirectoryStale() throws IOException {
        Files.createDirectories(Path.of("sought/a"));
        Directories directories = directoriesOf("sought");
        directories.seek("a/b/C.class");
        Files.writeString(Path.of("sought/a/D.class"), "");
        Expect.equal(directories.changedFile(), null);
        Expect.equal(directories.anyFound(), false);
        Files.createDirectories(Path.of("sought/a/b"));
        Expect.equal(directories.changedFile(), "sought/a/b");
        directories.seek("a/D.class");
        Expect.equal(directories.anyFound(), true);
    }

    void testMovedLinkIsNoticedThoughNothingWasFoundBehindIt() throws IOException {
        Path link = Files.createSymbolicLink(Path.of("link"), Files.createDirectory(Path.of("before")));
        Directories directories = directoriesOf("link");
        Files.delete(link);
        Files.createSymbolicLink(link, Files.createDirectory(Path.of("after")));
        Expect.equal(directories.changedFile(), "link");
        Expect.equal(directories.changedResources(), null);
    }

    void testAbsentEntryThatBecomesAJarIsNoticed() throws IOException {
        Directories directories = directoriesOf("late.jar");
        Expect.equal(directories.anyArchiveAppeared(), false);
        Files.writeString(Path.of("late.jar"), "");
        Expect.equal(directories.anyArchiveAppeared(), true);
    }

    void testJarThatChangedBeforeItsStampIsStale() throws IOException {
        Files.writeString(Path.of("early.jar"), "");
        Archives archives = new Archives();
        archives.add("early.jar", Stamp.of("early.jar"), true);
        Expect.equal(archives.whyStale().file, "early.jar");
    }

    void testFileIsComparedByContentOnceItsChecksumIsKnown() throws IOException {
        Path file = Files.writeString(Path.of("summed"), "one");
        WatchedFiles read = new WatchedFiles(false);
        WatchedFiles open = new WatchedFiles(true);
        WatchedFiles unsummed = new WatchedFiles(false);
        for (WatchedFiles files : List.of(read, open, unsummed)) {
            files.add("summed", Stamp.of("summed"));
        }
        Expect.equal(List.of(read.sumNext(), read.sumNext(), open.sumNext()), List.of(3L, -1L, 3L));
        replace(file, "one");
        Expect.equal(read.changed(), List.of());
        Expect.equal(open.changed(), List.of("summed"));
        unsummed.sumNext();
        Expect.equal(unsummed.changed(), List.of("summed"));
        replace(file, "two");
        Expect.equal(read.changed(), List.of("summed"));
    }

    /** Keeps the old file under another name, so that the new one cannot get its inode. */
    private static void replace(Path file, String content) throws IOException {
        Files.move(file, Path.of("before-" + content));
        Files.writeString(file, content);
    }

    void testFileOfAUrlKeepsItsPlusSigns() throws IOException {
        Expect.equal(Archives.fileOf(new File("/a b/c++.jar").toURI().toURL()), "/a b/c++.jar");
    }

    void testClassesOfTheJdkAreToldFromTheTools() {
        Expect.equal(JdkClasses.initialisesOnce("java.util.Locale"), true);
        Expect.equal(JdkClasses.initialisesOnce("java.util.logging.Level"), true);
        Expect.equal(JdkClasses.initialisesOnce("java.util.logging.LogManager"), false);
        Expect.equal(JdkClasses.include("javax.inject.Named"), false);
        Expect.equal(JdkClasses.include("Main"), false);
    }
}
