package rewrite_test

import (
	"archive/zip"
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
	"nailgun/nails/internal/jvm/rewrite"
)

// classesIn returns the class files of a jar by name.
func classesIn(t testing.TB, jar string) map[string][]byte {
	ngtest.Need(t, jar)
	archive, err := zip.OpenReader(jar)
	ngtest.Check(t, err)
	defer archive.Close()
	classes := map[string][]byte{}
	for _, entry := range archive.File {
		if strings.HasSuffix(entry.Name, ".class") && !strings.HasPrefix(entry.Name, "META-INF") {
			content, err := entry.Open()
			ngtest.Check(t, err)
			classes[entry.Name], err = io.ReadAll(content)
			ngtest.Check(t, err)
		}
	}
	return classes
}

// linker links each class of a jar without running it, and prints the ones that the JVM refuses.
const linker = `public class Linker { public static void main(String[] args) throws Exception {
	var loader = new java.net.URLClassLoader(new java.net.URL[] {new java.io.File(args[0]).toURI().toURL()});
	int linked = 0;
	for (var entry : java.util.Collections.list(new java.util.zip.ZipFile(args[0]).entries())) {
		try {
			Class.forName(entry.getName().replace(".class", "").replace('/', '.'), false, loader).getDeclaredConstructors();
			linked++;
		} catch (NoClassDefFoundError ignored) {
		} catch (LinkageError e) { System.out.println(e); }
	}
	System.out.print(linked > 1000); } }`

// The classes come from two compilers, and have every kind of jump and frame.
func TestTheJVMVerifiesRewrittenClasses(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "java")
	var jar bytes.Buffer
	out := zip.NewWriter(&jar)
	for _, source := range []string{"/usr/share/java/Saxon-HE.jar", "/usr/share/java/clojure.jar"} {
		for name, file := range classesIn(t, source) {
			mode := rewrite.Lasting
			if len(file)%4 == 0 {
				mode = rewrite.Passing
			}
			result, err := rewrite.Rewrite(file, mode)
			if err != nil || result.Inexact != "" {
				t.Fatalf("%s: %v %s", name, err, result.Inexact)
			}
			entry, err := out.CreateHeader(&zip.FileHeader{Name: name})
			ngtest.Check(t, err)
			_, err = entry.Write(result.File)
			ngtest.Check(t, err)
		}
	}
	ngtest.Check(t, out.Close())
	dir := t.TempDir()
	ngtest.Check(t, os.WriteFile(filepath.Join(dir, "all.jar"), jar.Bytes(), 0o600))
	ngtest.Check(t, os.WriteFile(filepath.Join(dir, "Linker.java"), []byte(linker), 0o600))
	printed, err := exec.Command("java", "-XX:TieredStopAtLevel=1", dir+"/Linker.java", dir+"/all.jar").CombinedOutput()
	if err != nil || string(printed) != "true" {
		t.Errorf("%v: %.2000s", err, printed)
	}
}
