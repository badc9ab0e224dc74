package hints

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nailgun/fsbroker/sandbox/internal/policy"
	"nailgun/internal/ngtest"
	"nailgun/internal/pathname"
)

// The program chooses the paths that it is refused.
func FuzzRefusedNames(f *testing.F) {
	f.Add(".config/git/tmpX7a9Qz")
	f.Fuzz(func(t *testing.T, text string) {
		const home = "/home/ann"
		path := filepath.Join(home, text)
		if dir := toolDir(path, home); dir != "" && (!pathname.Within(path, dir) || pathname.Within(home, filepath.Clean(dir))) {
			t.Errorf("%q is taken to lie in a tool's directory %q", path, dir)
		}
		if !looksRandom(text + ".123456") {
			t.Errorf("%q hides a process id", text)
		}
	})
}

func TestLooksRandom(t *testing.T) {
	for name, want := range map[string]bool{
		"report.txt": false, "README": false, "MyClass.java": false, "x86_64": false, "log.471": false,
		"log.4711": true, "tmpX7a9Qz": true, "ccA1b.s": true,
	} {
		if looksRandom(name) != want {
			t.Errorf("%q: want %t", name, want)
		}
	}
}

func TestMissing(t *testing.T) {
	dir := pathname.Real(t.TempDir())
	t.Chdir(dir)
	for _, file := range []string{"many/a", "many/b", "many/c", "own/socket"} {
		ngtest.Check(t, os.MkdirAll(filepath.Dir(file), 0o755))
		ngtest.Check(t, os.WriteFile(file, nil, 0o644))
	}
	p, err := policy.New(policy.Request{NoDefaults: true})
	ngtest.Check(t, err)
	defer p.Close()
	adviser := New(p, []string{dir + "/own"})
	for _, c := range []struct {
		paths  string
		intent Intent
		want   string
	}{
		{"many/a many/b many/a", ToRead, "ro many/a, ro many/b"},
		{"many/a many/b many/c", ToRead, "ro many"},
		{"many/missing", ToRead, ""},
		{"many/a", ToWrite, "rw many/a"},
		{"many/a", ToRemove, "rw many"},
		{"many/new/deeper", ToWrite, "create many/new"},
		{"many/lock", ToMakeTemporary, "rw many"},
		{"own/socket", ToWrite, ""},
	} {
		adviser.Forget()
		for path := range strings.FieldsSeq(c.paths) {
			adviser.Add(dir+"/"+path, c.intent)
		}
		var got []string
		for _, grant := range adviser.Missing() {
			got = append(got, grant.Access.String()+" "+strings.TrimPrefix(grant.Path, dir+"/"))
		}
		ngtest.Equal(t, c.paths+": "+strings.Join(got, ", "), c.paths+": "+c.want)
	}
	withheld, _ := adviser.Withheld()
	ngtest.Equal(t, withheld.Path, dir+"/own/socket")
}
