package host_test

import (
	"archive/zip"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
	"nailgun/nails/internal/jvm/bridge"
	"nailgun/nails/internal/jvm/host"
	"nailgun/nails/internal/jvm/launcher"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

// packageOrder lists the host's packages, each of which may use only those before it. The last is nailgun.host itself.
var packageOrder = []string{"sys", "wire", "classes", "process", "ending", "guards", "reuse", "call", "reset", "keep", "stock", "."}

func systemJDK(t *testing.T) launcher.JDK {
	ngtest.Need(t, "javac")
	j, _, ok := launcher.Of(ngtest.LookPath(ngtest.SystemPath, "javac"))
	if !ok || j.CheckRelease() != nil {
		ngtest.Missing(t, "a javac of release 17 or later")
	}
	return j
}

// filesIn lists the files beneath a directory that have an extension, by their names from there.
func filesIn(t *testing.T, dir, extension string) (names []string) {
	ngtest.Check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, err error) error {
		if filepath.Ext(name) == extension {
			names = append(names, name)
		}
		return err
	}))
	return names
}

// TestHost compiles the host in its own packages, with the unit tests of testdata/unit beside their subjects.
func TestHost(t *testing.T) {
	j, classes := systemJDK(t), t.TempDir()
	quick := []string{"-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"}
	compile := slices.Concat(quick, []string{"-m", "jdk.compiler/com.sun.tools.javac.Main", "-d", classes}, host.CompilerOptions(), filesIn(t, ".", ".java"))
	if output, err := exec.Command(j.Java(), compile...).CombinedOutput(); err != nil {
		t.Fatalf("javac: %v\n%s", err, output)
	}

	uses := usesAmong(t, classes+"/nailgun/host")
	t.Run("packages use each other in one direction", func(t *testing.T) {
		for class, used := range uses {
			for _, other := range used {
				rank, otherRank := slices.Index(packageOrder, filepath.Dir(class)), slices.Index(packageOrder, filepath.Dir(other))
				if rank < 0 || otherRank > rank {
					t.Errorf("%s uses %s, against the order %q", class, other, packageOrder)
				}
			}
		}
	})
	t.Run("classes form no cycle", func(t *testing.T) {
		if cycle := cycleIn(uses); cycle != nil {
			t.Errorf("these use each other: %q", cycle)
		}
	})
	t.Run("only Host knows both state policies", func(t *testing.T) {
		for class, used := range uses {
			for _, other := range used {
				policy := filepath.Dir(other)
				if (policy == "reset" || policy == "keep") && filepath.Dir(class) != policy && class != "Host" {
					t.Errorf("%s uses %s", class, other)
				}
			}
		}
	})
	t.Run("units", func(t *testing.T) {
		library, err := bridge.Library("nailgun.host.sys")
		ngtest.Check(t, err)
		ngtest.Check(t, os.WriteFile(classes+"/bridge.so", library, 0o600))
		run := slices.Concat(quick, []string{"-Xbootclasspath/a:" + classes, "nailgun.host.UnitTests", classes + "/bridge.so"})
		for _, name := range filesIn(t, "testdata/unit", ".java") {
			if strings.HasSuffix(name, "Test.java") {
				run = append(run, "nailgun.host."+strings.ReplaceAll(strings.TrimSuffix(name, ".java"), "/", "."))
			}
		}
		cmd := exec.CommandContext(t.Context(), j.Java(), run...)
		cmd.Dir, cmd.Env = t.TempDir(), []string{"LC_ALL=C.UTF-8"}
		output, err := cmd.CombinedOutput()
		if err != nil || !regexp.MustCompile(`(?m)^[1-9]\d* passed, 0 failed$`).Match(output) {
			t.Errorf("%v\n%s", err, output)
		}
	})
}

// usesAmong returns the classes that each of the host's classes names in its class file.
// A name is that of the source file, such as "sys/Native", so a nested class counts as the class around it.
func usesAmong(t *testing.T, dir string) map[string][]string {
	uses, mention := map[string][]string{}, regexp.MustCompile(`nailgun/host/((?:[a-z]+/)?[A-Z]\w*)`)
	for _, name := range filesIn(t, dir, ".class") {
		class, _, _ := strings.Cut(strings.TrimSuffix(name, ".class"), "$")
		if _, err := os.Stat(class + ".java"); err != nil {
			continue // a test
		}
		file, err := os.ReadFile(filepath.Join(dir, name))
		ngtest.Check(t, err)
		for _, match := range mention.FindAllSubmatch(file, -1) {
			if other := string(match[1]); other != class && !slices.Contains(uses[class], other) {
				uses[class] = append(uses[class], other)
			}
		}
	}
	if !slices.Contains(uses["Host"], "call/Runner") {
		t.Fatalf("the class files were misread: %q", uses)
	}
	return uses
}

// cycleIn returns the names along one cycle of a graph, or nil.
func cycleIn(uses map[string][]string) []string {
	cleared := map[string]bool{}
	var visit func(path []string) []string
	visit = func(path []string) []string {
		last := path[len(path)-1]
		if first := slices.Index(path, last); first < len(path)-1 {
			return path[first:]
		}
		for _, next := range uses[last] {
			if cleared[next] {
				continue
			}
			if cycle := visit(append(path, next)); cycle != nil {
				return cycle
			}
		}
		cleared[last] = true
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(uses)) {
		if cycle := visit([]string{name}); cycle != nil {
			return cycle
		}
	}
	return nil
}

func TestCycleIn(t *testing.T) {
	uses := map[string][]string{"a": {"b", "c"}, "b": {"c"}, "c": {"d"}}
	ngtest.Equal(t, len(cycleIn(uses)), 0)
	uses["d"] = []string{"b"}
	ngtest.Equal(t, strings.Join(cycleIn(uses), " "), "b c d b")
}

func TestToolCanLinkOnlyToTheListedClasses(t *testing.T) {
	ngtest.Slow(t)
	pool := warm.NewPool(warm.Limits{}, t.TempDir(), slog.New(slog.DiscardHandler))
	defer pool.Close()
	j := systemJDK(t)
	dir, err := host.Built(t.Context(), pool, j, process.Program{})
	ngtest.Check(t, err)
	jar, err := zip.OpenReader(dir + "/host.jar")
	ngtest.Check(t, err)
	defer jar.Close()
	list := []string{"-public", "-cp", dir + "/host.jar"}
	for _, file := range jar.File {
		ngtest.Equal(t, filepath.Dir(file.Name), "nailgun/host")
		list = append(list, strings.TrimSuffix(file.Name, ".class"))
	}
	output, err := exec.Command(j.Home+"/bin/javap", list...).Output()
	ngtest.Check(t, err)
	public := []string{"Guard"} // It is not in the jar.
	for _, match := range regexp.MustCompile(`(?m)^public .*?(?:class|interface) nailgun\.host\.(\S+)`).FindAllSubmatch(output, -1) {
		public = append(public, string(match[1]))
	}
	ngtest.Equal(t, strings.Join(slices.Sorted(slices.Values(public)), " "), "Guard GuardCalls Host Pack RuntimeCalls StockCall StockStreams")
}
