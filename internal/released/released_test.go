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

func TestDefinitionsKeepTheirMeaning(t *testing.T) {
	for name, want := range map[string]nails.Definition{
		"echo":   {},
		"greet":  {Command: []string{"printf", "[%s]", "two words", `it's "quoted"`, "caf\xe9", "a\nb", ""}},
		"served": {Command: []string{"javac", "-g"}, Remote: true, Fresh: true},
		"box": {
			Command: []string{"sh", "-c"}, Net: true,
			ReadOnly: []string{"~/shared", "/usr/share"}, Writable: []string{"."}, Create: []string{"out.txt"},
		},
	} {
		got, err := nails.Definitions("testdata/nails").Load(name)
		if err != nil || !reflect.DeepEqual(got, &want) {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, err, want)
		}
	}
}

func TestDefinitionsRun(t *testing.T) {
	w := ngtest.NewWorld(t)
	ngtest.Check(t, os.CopyFS(w.Getenv("XDG_CONFIG_HOME")+"/nailgun/nails", os.DirFS("testdata/nails")))
	w.Serve()
	ngtest.Equal(t, w.Run("ng", "greet", "more"), ngtest.Result{Stdout: "[two words][it's \"quoted\"][caf\xe9][a\nb][][more]"})
	// Adding the same definition again takes no --force.
	w.Must("nailgun", "add", "served", "--no-link", "--remote", "--fresh", "--", "javac", "-g")
}

// storedPrefix lays out what testdata has of an installation: its record, two files, and the links that the record names.
func storedPrefix(w *ngtest.World) string {
	prefix := w.Path("prefix")
	ngtest.Check(w.T, os.CopyFS(prefix, os.DirFS("testdata/prefix")))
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
	w := ngtest.NewWorld(t)
	prefix := storedPrefix(w)
	w.Write("prefix/share/zsh/site-functions/_nailgun", "changed by the user\n")
	w.Must("nailgun", "uninstall", "--prefix", prefix)
	ngtest.Equal(t, w.Must("find", "prefix", "!", "-type", "d"), "prefix/share/zsh/site-functions/_nailgun\n")
}

func TestInstallRecordAllowsAnUpgrade(t *testing.T) {
	w := ngtest.NewWorld(t)
	expectUpgrade(w, storedPrefix(w))
}

func TestUpgradeFromTheReleasedBinary(t *testing.T) {
	ngtest.Slow(t)
	w := ngtest.NewWorld(t)
	w.Must(ngtest.ReleasedBinDir(t)+"/nailgun", "install", "--prefix", w.Path("prefix"), "--nails")
	expectUpgrade(w, w.Path("prefix"))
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
