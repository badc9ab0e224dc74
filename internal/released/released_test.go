package released_test

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
	"nailgun/nails"
)

func TestMain(m *testing.M) { ngtest.Main(m) }

func onEachRelease(t *testing.T, test func(w *ngtest.World, release string)) {
	for _, release := range ngtest.Releases {
		t.Run(release, func(t *testing.T) { test(ngtest.NewWorld(t), release) })
	}
}

func TestDefinitionsKeepTheirMeaning(t *testing.T) {
	expect := func(release, name string, want nails.Definition) {
		got, err := nails.Definitions("testdata/" + release + "/nails").Load(name)
		if err != nil || !reflect.DeepEqual(got, &want) {
			t.Errorf("%s of %s: got %+v, %v; want %+v", name, release, got, err, want)
		}
	}
	for _, release := range ngtest.Releases {
		expect(release, "echo", nails.Definition{})
		expect(release, "greet", nails.Definition{Command: []string{"printf", "[%s]", "two words", `it's "quoted"`, "caf\xe9", "a\nb", ""}})
		expect(release, "served", nails.Definition{Command: []string{"javac", "-g"}, Remote: true, Fresh: true})
		expect(release, "box", nails.Definition{
			Command: []string{"sh", "-c"}, Net: true,
			ReadOnly: []string{"~/shared", "/usr/share"}, Writable: []string{"."}, Create: []string{"out.txt"},
		})
	}
	expect("a6496ca", "added-keys", nails.Definition{
		KeepState: true, Project: true, TryReadOnly: []string{".git"}, TryWritable: []string{"out"}, Hide: []string{".env"},
		Tmp: []string{"~/.cache"}, Loopback: true, CleanEnv: true, Env: []string{"KEPT", "SET=a,b"},
	})
}

func TestDefinitionsRun(t *testing.T) {
	onEachRelease(t, func(w *ngtest.World, release string) {
		ngtest.Check(w.T, os.CopyFS(w.Getenv("XDG_CONFIG_HOME")+"/nailgun/nails", os.DirFS("testdata/"+release+"/nails")))
		w.Serve()
		ngtest.Equal(w.T, w.Run("ng", "greet", "more"), ngtest.Result{Stdout: "[two words][it's \"quoted\"][caf\xe9][a\nb][][more]"})
		// Adding the same definition again takes no --force.
		w.Must("nailgun", "add", "served", "--no-link", "--remote", "--fresh", "--", "javac", "-g")
	})
}

// storedPrefix lays out what testdata has of an installation: its record, two files, and the links that the record names.
func storedPrefix(w *ngtest.World, release string) string {
	prefix := w.Path("prefix")
	ngtest.Check(w.T, os.CopyFS(prefix, os.DirFS("testdata/"+release+"/prefix")))
	w.Mkdir("prefix/bin")
	for line := range strings.Lines(w.Read("prefix/share/nailgun/installed")) {
		if link, ok := strings.CutPrefix(strings.TrimSpace(line), "link:"); ok {
			target, name, _ := strings.Cut(link, " ")
			ngtest.Check(w.T, os.Symlink(target, prefix+"/"+name))
		}
	}
	return prefix
}

func TestInstallRecordTellsWhatToRemove(t *testing.T) {
	onEachRelease(t, func(w *ngtest.World, release string) {
		prefix := storedPrefix(w, release)
		w.Write("prefix/share/zsh/site-functions/_nailgun", "changed by the user\n")
		w.Must("nailgun", "uninstall", "--prefix", prefix)
		ngtest.Equal(w.T, w.Must("find", "prefix", "!", "-type", "d"), "prefix/share/zsh/site-functions/_nailgun\n")
	})
}

func TestInstallRecordAllowsAnUpgrade(t *testing.T) {
	onEachRelease(t, func(w *ngtest.World, release string) { expectUpgrade(w, storedPrefix(w, release)) })
}

func TestUpgradeFromTheReleasedBinary(t *testing.T) {
	ngtest.Slow(t)
	onEachRelease(t, func(w *ngtest.World, release string) {
		w.Must(ngtest.ReleasedBinDir(w.T, release)+"/nailgun", "install", "--prefix", w.Path("prefix"), "--nails")
		expectUpgrade(w, w.Path("prefix"))
	})
}

// expectUpgrade installs over the release without --force, and then expects uninstall to leave nothing of either.
func expectUpgrade(w *ngtest.World, prefix string) {
	w.T.Helper()
	w.Must("nailgun", "install", "--prefix", prefix)
	w.Must("cmp", prefix+"/bin/nailgun", ngtest.BinDir()+"/nailgun")
	w.Must("cmp", prefix+"/share/man/man5/nailgun-nail.5", ngtest.Source("man/nailgun-nail.5"))
	w.Must("nailgun", "uninstall", "--prefix", prefix)
	ngtest.Equal(w.T, w.Must("ls", "-A"), "")
}
