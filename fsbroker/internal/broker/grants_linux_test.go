package broker

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/protocol/fsop"
)

// changes are all the ways to change a file that exists.
func changes(c *fsop.Client, path string) map[string]error {
	return map[string]error{
		"write":    tryOpen(c, path, os.O_WRONLY),
		"update":   tryOpen(c, path, os.O_RDWR|os.O_CREATE),
		"ioctl":    tryOpen(c, path, unix.O_ACCMODE),
		"truncate": tryOpen(c, path, os.O_RDONLY|os.O_TRUNC),
		"access":   c.Access(path, unix.W_OK),
		"chmod":    c.Chmod(path, 0o777),
		"utimes":   c.Utimes(path, time.Unix(1, 0), time.Unix(1, 0)),
		"rename":   c.Rename(path, path+"2"),
		"unlink":   c.Unlink(path),
	}
}

// creations are all the ways to make a name.
func creations(t *testing.T, c *fsop.Client, path string) map[string]error {
	return map[string]error{
		"create":  tryOpen(c, path, os.O_RDONLY|os.O_CREATE),
		"mkdir":   c.Mkdir(path, 0o755),
		"symlink": c.Symlink("x", path),
		"bind":    c.Bind(newSocket(t), path),
	}
}

func newSocket(t *testing.T) int {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	check(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	return fd
}

func wantReadOnly(t *testing.T, results map[string]error) {
	t.Helper()
	for what, err := range results {
		if !errors.Is(err, unix.EROFS) {
			t.Errorf("%s: got %v", what, err)
		}
	}
}

func TestWhatIsNotGrantedDoesNotExist(t *testing.T) {
	root := plant(t, "secret", "hidden/x", "in/sub/", "in/up -> ../secret", "in/abs -> $ROOT/secret", "in/dir -> ..")
	c := serve(t, root, rw("in"))
	for _, path := range []string{
		"secret", root + "/secret", "in/../secret", "in/sub/../../secret", "in/up", "in/abs", "in/dir/secret",
		"hidden/x", "hidden/../in", "/../.." + root + "/secret", "/proc/self/root" + root + "/secret",
	} {
		wantErr(t, second(slurp(c, path)), unix.ENOENT)
		wantErr(t, second(c.Stat(path)), unix.ENOENT)
		wantErr(t, second(c.List(path)), unix.ENOENT)
		wantErr(t, second(c.Exec(3, path, nil)), unix.ENOENT)
		wantErr(t, c.Chmod(path, 0), unix.ENOENT)
		wantErr(t, c.Chdir(path), unix.ENOENT)
		wantErr(t, c.Connect(newSocket(t), path), unix.ENOENT)
	}
	wantErr(t, c.Unlink("secret"), unix.ENOENT)
	wantErr(t, c.Link("secret", "in/x"), unix.ENOENT)
	wantErr(t, c.Rename("secret", "in/x"), unix.ENOENT)
	// A name that is hidden answers as one that is free.
	wantReadOnly(t, creations(t, c, "secret"))
	wantReadOnly(t, creations(t, c, "free"))
	wantErr(t, tryOpen(c, "in/up", os.O_WRONLY|os.O_CREATE|os.O_TRUNC), unix.EROFS)
	wantNames(t, c, ".", "in")
	wantNames(t, c, "/", strings.Split(root, "/")[1])
	wantErr(t, c.Access(".", unix.W_OK), unix.EROFS)
	wantErr(t, c.Chmod(".", 0o777), unix.EROFS)
	for _, flags := range []int{os.O_RDONLY, unix.O_PATH, unix.O_DIRECTORY} {
		wantErr(t, tryOpen(c, "in", flags), unix.EISDIR)
		wantErr(t, tryOpen(c, "/", flags), unix.EISDIR)
	}
}

func TestReadOnlyGrants(t *testing.T) {
	root := plant(t, "tree/file", "tree/empty/", "single", "out/link -> ../tree/file", "out/own")
	c := serve(t, root, ro("tree"), ro("single"), rw("out"))
	for _, path := range []string{"tree/file", "single"} {
		wantReadOnly(t, changes(c, path))
		wantErr(t, c.Link(path, "out/alias"), unix.EXDEV)
		wantErr(t, tryOpen(c, path, os.O_CREATE|os.O_EXCL), unix.EEXIST)
		wantContent(t, c, path, path)
	}
	wantReadOnly(t, creations(t, c, "tree/new"))
	wantErr(t, tryOpen(c, "tree", unix.O_TMPFILE|os.O_RDWR), unix.EROFS)
	wantErr(t, tryOpen(c, "out/link", os.O_WRONLY), unix.EROFS)
	wantErr(t, c.Rmdir("tree/empty"), unix.EROFS)
	wantErr(t, c.Mkdir("tree/empty", 0o755), unix.EEXIST)
	wantErr(t, c.Rename("tree/file", "out/file"), unix.EXDEV)
	wantErr(t, c.Rename("out/own", "tree/file"), unix.EXDEV)
	wantErr(t, c.Rename("out/own", "single"), unix.EROFS)
}

func TestTheDeepestGrantWins(t *testing.T) {
	root := plant(t, "a/b/.git/config", "a/b/.git/tmp/", "a/other/", "alias -> a/b/.git", "named -> kept", "kept", "twice")
	c := serve(t, root, rw("."), ro("a/b/.git"), rw("a/b/.git/tmp"), ro("named"), ro("twice"), rw("twice"))
	for _, path := range []string{"a/b/.git/config", "alias/config", "a/other/../b/./.git//config", "kept", "twice"} {
		wantReadOnly(t, changes(c, path))
	}
	for path, want := range map[string]error{"a/b/.git": unix.EROFS, "a/b": unix.EBUSY, "a/": unix.EBUSY, "named": unix.EBUSY} {
		wantErr(t, c.Rename(path, "moved"), want)
		wantErr(t, c.Rename("a/other", path), want)
		wantErr(t, c.Rmdir(path), want)
		wantErr(t, c.Unlink(path), want)
	}
	check(t, c.Mkdir("a/b/.git/tmp/x", 0o755))
	check(t, c.Rename("a/other", "a/b/other"))

	// A working directory that is moved keeps to the grants at its new place.
	check(t, c.Chdir("a/b/other"))
	wantErr(t, tryOpen(c, "../.git/config", os.O_WRONLY), unix.EROFS)
	check(t, c.Rename("../other", root+"/top"))
	wantErr(t, tryOpen(c, "../a/b/.git/config", os.O_WRONLY), unix.EROFS)
}

func TestCreateGrantsOneName(t *testing.T) {
	root := plant(t, "sibling", "out/x")
	c := serve(t, root, Grant{Path: "new", Access: Create}, rw("out"))
	wantNames(t, c, ".", "out")
	wantErr(t, second(c.Stat("new")), unix.ENOENT)
	check(t, tryOpen(c, "new", os.O_WRONLY|os.O_CREATE|os.O_EXCL))
	check(t, tryOpen(c, "new", os.O_WRONLY|os.O_TRUNC))
	wantNames(t, c, ".", "new", "out")
	wantErr(t, c.Rename("new", "sibling"), unix.EROFS)
	wantErr(t, c.Rename("out/x", "new"), unix.EXDEV)
	check(t, c.Unlink("new"))

	check(t, c.Symlink("sibling", "new"))
	wantErr(t, second(slurp(c, "new")), unix.ENOENT)
	wantErr(t, tryOpen(c, "new", os.O_WRONLY|os.O_CREATE), unix.EROFS)
	check(t, c.Unlink("new"))

	check(t, c.Mkdir("new", 0o755))
	check(t, c.Chdir("new"))
	check(t, tryOpen(c, "inner", os.O_CREATE))
	wantErr(t, second(c.Stat("../sibling")), unix.ENOENT)
	wantNames(t, c, root+"/new", "inner")
}

func TestAttachingAndLinksAcrossGrants(t *testing.T) {
	plant(t, "a,b: c/file", "a,b: c/over -> /two/file", "a,b: c/back -> ../two/file", "two/file", "single")
	c := serve(t, "/one", ro("a,b: c").at("/one"), ro("two").at("/two/"), ro("single").at("/one/new/place"))
	wantNames(t, c, "/", "one", "two")
	wantNames(t, c, ".", "back", "file", "new", "over")
	wantContent(t, c, "file", "a,b: c/file")
	wantContent(t, c, "over", "two/file")
	wantContent(t, c, "back", "two/file")
	wantContent(t, c, "new/place", "single")
	wantErr(t, second(c.Stat("new/place/")), unix.ENOTDIR)
	wantContent(t, serve(t, "/", ro("two").at("/")), "../../file", "two/file")
}

func TestLinksOnTheWayAppear(t *testing.T) {
	root := plant(t, "usr/bin/tool", "usr/lib/x", "bin -> hop/../usr/bin", "hop/hidden")
	c := serve(t, root, ro(root+"/bin"))
	wantContent(t, c, "bin/tool", "usr/bin/tool")
	wantNames(t, c, "usr", "bin")
	wantNames(t, c, "hop")
	if text, err := c.Readlink("bin"); text != "hop/../usr/bin" {
		t.Errorf("got %q, %v", text, err)
	}
}

func TestAGrantedFileMayBeReplaced(t *testing.T) {
	root := plant(t, "settings", "newer", "secret", "link -> secret")
	c := serve(t, root, ro("settings"))
	check(t, os.Rename("newer", "settings"))
	wantContent(t, c, "settings", "newer")
	check(t, os.Rename("link", "settings"))
	wantErr(t, second(slurp(c, "settings")), unix.ENOENT)
}

func TestFortyLinks(t *testing.T) {
	items := []string{"a/0", "b/"}
	for i := 1; i <= 41; i++ {
		items = append(items, fmt.Sprintf("%c/%d -> ../%c/%d", 'a'+i%2, i, 'a'+(i-1)%2, i-1))
	}
	c := serve(t, plant(t, items...), rw("a"), rw("b"))
	wantContent(t, c, "a/40", "a/0")
	wantErr(t, second(c.Stat("b/41")), unix.ELOOP)
	wantErr(t, tryOpen(c, "b/41", os.O_CREATE), unix.ELOOP)
}

func TestSetIDIsNeverSet(t *testing.T) {
	c := serve(t, plant(t, "old"), rw("."))
	file, err := c.Open("new", os.O_CREATE, 0o6755)
	check(t, errors.Join(err, c.Chmod("old", 0o6755), c.Mkdir("dir", 0o6755), c.Chmod("dir", 0o2755)))
	file.Close()
	for _, name := range []string{"old", "new", "dir"} {
		if info, err := os.Stat(name); err != nil || info.Mode()&(os.ModeSetuid|os.ModeSetgid) != 0 {
			t.Errorf("%s: %v, %v", name, info.Mode(), err)
		}
	}
}

func TestConnectingNeedsAWritableGrant(t *testing.T) {
	root := plant(t, "dir/")
	writable, listener := serve(t, root, rw("dir")), newSocket(t)
	check(t, writable.Bind(listener, "dir/socket"))
	check(t, unix.Listen(listener, 4))
	wantErr(t, writable.Bind(newSocket(t), "dir/socket"), unix.EADDRINUSE)
	check(t, writable.Connect(newSocket(t), "dir/socket"))
	wantErr(t, writable.Connect(newSocket(t), "dir"), unix.ECONNREFUSED)
	wantErr(t, serve(t, root, ro("dir")).Connect(newSocket(t), "dir/socket"), unix.EROFS)
}

func TestMagicLinksLeadNowhere(t *testing.T) {
	root := plant(t, "secret")
	opened, err := os.Open("secret")
	check(t, err)
	defer opened.Close()
	c := serve(t, "/", ro("/proc"), rw("/proc").at("/p"), ro(root))
	for _, self := range []string{"/proc/self/", "/p/self/", "/proc/thread-self/"} {
		for _, path := range []string{fmt.Sprint("fd/", opened.Fd()), "cwd/secret", "root" + root + "/secret", "exe"} {
			wantErr(t, second(slurp(c, self+path)), unix.ENOENT)
		}
		wantErr(t, second(c.Readlink(self+"cwd")), unix.ENOENT)
		wantErr(t, second(slurp(c, self+"mem")), unix.EACCES)
		wantErr(t, second(slurp(c, self+"environ")), unix.EACCES)
		check(t, second(slurp(c, self+"status")))
	}
}

func TestSwappingGainsNothing(t *testing.T) {
	root := plant(t, "in/dir/file", "in/link -> ../out", "in/deep/er/", "in/file", "out/file", "out/er/", "file")
	c := serve(t, root+"/in", rw("in"))
	wanderer := serve(t, root+"/in/deep/er", rw("in"))
	var stop atomic.Bool
	var swaps atomic.Int64
	var swapper sync.WaitGroup
	swapper.Go(func() {
		for ; !stop.Load(); swaps.Add(1) {
			_ = unix.Renameat2(unix.AT_FDCWD, "in/dir", unix.AT_FDCWD, "in/link", unix.RENAME_EXCHANGE)
			_ = unix.Renameat2(unix.AT_FDCWD, "in/deep/er", unix.AT_FDCWD, "out/er", unix.RENAME_EXCHANGE)
		}
	})
	defer swapper.Wait()
	defer stop.Store(true)
	for i, reads := 0, 0; i < 1000 || reads == 0 || swaps.Load() < 1000; i++ {
		for _, try := range []struct {
			client *fsop.Client
			path   string
		}{{c, "dir/file"}, {c, "deep/er/../../file"}, {wanderer, "../file"}, {wanderer, "../../file"}} {
			if content, err := slurp(try.client, try.path); err == nil {
				if reads++; !strings.HasPrefix(content, "in/") {
					t.Fatalf("%s led to %s", try.path, content)
				}
			}
		}
		_ = tryOpen(c, "dir/planted", os.O_CREATE)
		_ = c.Chmod("dir/file", 0o400)
	}
	wantErr(t, second(os.Stat("out/planted")), unix.ENOENT)
	if info, err := os.Stat("out/file"); err != nil || info.Mode()&0o200 == 0 {
		t.Errorf("the file outside has changed: %v", err)
	}
}

func TestBadGrants(t *testing.T) {
	plant(t, "file", "dir/x", "loop -> loop", "link -> dir")
	for want, grants := range map[string][]Grant{
		`"missing": no such file`:    {ro("missing")},
		`"": no such file`:           {ro("")},
		"not a directory":            {ro("file/")},
		"too many levels":            {ro("loop")},
		`"missing/x": no such file`:  {{Path: "missing/x", Access: Create}},
		"does not end in a name":     {{Path: "dir/..", Access: Create}},
		"is not absolute":            {ro("dir").at("x")},
		"only a directory":           {ro("file").at("/")},
		"already":                    {ro("dir").at("/x"), ro(".").at("/x")},
		"is not a granted directory": {ro("file").at("/x"), ro("dir").at("/x/y")},
		"lies beneath it":            {ro("dir/x"), {Path: "dir", Access: Create}},
	} {
		if _, err := New(grants); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestParseGrant(t *testing.T) {
	plant(t, "a:b", "dir/", "odd:/name", "both/", "both:/x")
	for spec, want := range map[string]Grant{
		"a:b": ro("a:b"), "a:b:/c:d": ro("a:b").at("/c:d"), "dir:/x:/y": ro("dir").at("/x:/y"),
		"odd:/name": ro("odd:/name"), "odd:/name:/x": ro("odd:/name").at("/x"), "missing:/x": ro("missing:/x"),
		"both:/x": {},
	} {
		if got, err := ParseGrant(spec, ReadOnly); got != want || (err != nil) != (want == Grant{}) {
			t.Errorf("%s: got %+v, %v", spec, got, err)
		}
	}
}

func FuzzGrants(f *testing.F) {
	f.Add("dir:/at", uint64(1<<3))
	f.Add(":/:/:", ^uint64(0))
	f.Fuzz(func(t *testing.T, spec string, existing uint64) {
		exists := func(path string) bool { return existing>>(len(path)%64)&1 != 0 }
		grant, err := parseGrant(spec, ReadWrite, exists)
		whole := grant.At == "" && grant.Path == spec
		split := grant.Path+":"+grant.At == spec && strings.HasPrefix(grant.At, "/") && exists(grant.Path) && !exists(spec)
		if err == nil && (grant.Access != ReadWrite || !whole && !split) {
			t.Fatalf("%q became %+v", spec, grant)
		}
	})
}

func TestOpenFile(t *testing.T) {
	root := plant(t, "in/file", "secret")
	ns, err := New([]Grant{ro("in")})
	check(t, err)
	defer ns.Close()
	file, err := ns.OpenFile(root+"/in", "file", os.O_RDONLY, 0)
	check(t, err)
	defer file.Close()
	if content, _ := io.ReadAll(file); string(content) != "in/file" {
		t.Errorf("got %q", content)
	}
	wantErr(t, second(ns.OpenFile(root+"/in", "../secret", os.O_RDONLY, 0)), os.ErrNotExist)
	wantErr(t, second(ns.OpenFile(root+"/in", "", os.O_RDONLY, 0)), os.ErrNotExist)
}
