package cache

import (
	"errors"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func buildHost(dir string) error {
	return errors.Join(os.Mkdir(dir+"/sub", 0o700), os.WriteFile(dir+"/sub/host", []byte("code"), 0o600))
}

func names(c Cache) (found []string) {
	entries, _ := os.ReadDir(string(c))
	for _, entry := range entries {
		found = append(found, entry.Name())
	}
	return found
}

func TestEveryKindOfDamageIsFoundAndMended(t *testing.T) {
	for name, damage := range map[string]func(dir string) error{
		"a changed byte":  func(dir string) error { return os.WriteFile(dir+"/sub/host", []byte("cods"), 0o600) },
		"cut short":       func(dir string) error { return os.Truncate(dir+"/sub/host", 2) },
		"a file missing":  func(dir string) error { return os.Remove(dir + "/sub/host") },
		"a file added":    func(dir string) error { return os.WriteFile(dir+"/more", nil, 0o600) },
		"a FIFO":          func(dir string) error { return syscall.Mkfifo(dir+"/fifo", 0o600) },
		"no digests":      func(dir string) error { return os.Remove(dir + "/digests") },
		"emptied digests": func(dir string) error { return os.Truncate(dir+"/digests", 0) },
		"a plain file":    func(dir string) error { return errors.Join(os.RemoveAll(dir), os.WriteFile(dir, nil, 0o600)) },
	} {
		c := Cache(t.TempDir() + "/new")
		check(t, c.Put("java-1", buildHost))
		dir, before := c.Get("java-1")
		check(t, damage(dir))
		_, damaged := c.Get("java-1")
		check(t, c.Put("java-1", buildHost))
		if _, after := c.Get("java-1"); !before || damaged || !after || len(names(c)) != 1 {
			t.Errorf("%s: usable before %v, damaged %v, and rebuilt %v; the cache holds %q", name, before, damaged, after, names(c))
		}
	}
}

func TestFailedBuildLeavesNothing(t *testing.T) {
	c, failure := Cache(t.TempDir()), errors.New("no compiler")
	if err := c.Put("java-1", func(string) error { return failure }); !errors.Is(err, failure) || names(c) != nil {
		t.Errorf("got %v, and the cache holds %q", err, names(c))
	}
}

func TestSweepLeavesWhatIsInUse(t *testing.T) {
	c, longAgo := Cache(t.TempDir()), time.Now().Add(-unusedLimit-time.Hour)
	age := func(path string) { check(t, os.Chtimes(path, longAgo, longAgo)) }
	for _, name := range []string{"java-used", "java-unused"} {
		check(t, c.Put(name, buildHost))
		age(c.Path(name))
		age(c.Path(name) + "/digests")
	}
	c.Get("java-used")
	for _, name := range []string{"java-of-a-release", "java-build-killed", "notes"} {
		check(t, os.Mkdir(c.Path(name), 0o700))
		age(c.Path(name))
	}
	check(t, c.Put("java-slow", func(dir string) error {
		age(dir)
		c.Sweep("java")
		return buildHost(dir)
	}))
	if want := []string{"java-slow", "java-used", "notes"}; !slices.Equal(names(c), want) {
		t.Errorf("the cache holds %q, want %q", names(c), want)
	}
}
