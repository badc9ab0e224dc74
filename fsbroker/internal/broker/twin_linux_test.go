package broker

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"nailgun/internal/procfs"
	"nailgun/protocol/fsop"
)

// twins are two equal trees: one changed through a broker, and one by the kernel alone.
type twins struct {
	*rapid.T
	client   *fsop.Client
	root     string // of the kernel's tree
	top, cwd int
}

func TestBrokerAgreesWithTheKernel(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.steps": "150", "rapid.nofailfile": "true"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			check(t, f.Value.Set(value))
		}
	}
	base := plant(t)
	rapid.Check(t, func(t *rapid.T) {
		brokered, direct := seedTree(t, base), seedTree(t, base)
		w := &twins{T: t, client: serve(t, "/tree", rw(brokered).at("/tree")), root: direct}
		var err error
		w.top, err = unix.Open(direct, unix.O_PATH|unix.O_CLOEXEC, 0)
		check(t, err)
		w.cwd, err = unix.Open(direct, unix.O_PATH|unix.O_CLOEXEC, 0)
		check(t, err)
		t.Cleanup(func() {
			unix.Close(w.top)
			unix.Close(w.cwd)
			describeTree(t, brokered) // which lets the trees be removed
			describeTree(t, direct)
		})
		t.Repeat(map[string]func(*rapid.T){"call": func(*rapid.T) { w.call() }})
		if got, want := describeTree(t, brokered), describeTree(t, direct); got != want {
			t.Fatalf("the broker left\n%s\nthe kernel left\n%s", got, want)
		}
	})
}

func seedTree(t *rapid.T, base string) string {
	root, err := os.MkdirTemp(base, "")
	check(t, err)
	check(t, errors.Join(os.MkdirAll(root+"/a/a", 0o755), os.WriteFile(root+"/a/b", []byte("b"), 0o644), os.Symlink("a", root+"/b")))
	return root
}

// describeTree makes everything readable as it goes.
func describeTree(t *rapid.T, path string) string {
	info, err := os.Lstat(path)
	check(t, err)
	stat := fmt.Sprint(info.Mode(), " ", oldTime(info.ModTime()), " ")
	if text, err := os.Readlink(path); err == nil {
		return stat + text
	}
	check(t, os.Chmod(path, 0o700))
	if !info.IsDir() {
		content, err := os.ReadFile(path)
		check(t, err)
		return stat + string(content)
	}
	entries, err := os.ReadDir(path)
	check(t, err)
	for _, entry := range entries {
		stat += fmt.Sprintf("(%.5s %s)", entry.Name(), describeTree(t, filepath.Join(path, entry.Name())))
	}
	return stat
}

// oldTime shows only times that the test has set.
func oldTime(t time.Time) int64 { return min(t.UnixMicro(), 1e15) }

func pick[T any](w *twins, label string, values ...T) T {
	return rapid.SampledFrom(values).Draw(w.T, label)
}

func (w *twins) text() string {
	var parts []string
	for range pick(w, "depth", 1, 1, 1, 2, 2, 3, 4) {
		parts = append(parts, pick(w, "name", "a", "b", "c", "a", "b", "c", "a", ".", "..", strings.Repeat("n", 255), strings.Repeat("n", 256)))
	}
	path := strings.Join(parts, pick(w, "separator", "/", "/", "//"))
	return pick(w, "form", path, path, path, path, path, path, path, path+"/", path+"//", "", strings.Repeat("./", 2048))
}

// path draws one that stays within the kernel's tree.
func (w *twins) path() string {
	for {
		path := w.text()
		here, err := w.getwd()
		if err != nil && strings.Contains(path, "..") {
			continue
		}
		var fd int
		for err = unix.EAGAIN; errors.Is(err, unix.EAGAIN); { // a rename anywhere on the machine makes ".." uncertain
			fd, err = unix.Openat2(w.top, "."+strings.TrimPrefix(here, "/tree")+"/"+path,
				&unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_BENEATH})
		}
		if err == nil {
			unix.Close(fd)
		}
		if !errors.Is(err, unix.EXDEV) {
			return path
		}
	}
}

func (w *twins) getwd() (string, error) {
	host, err := os.Readlink(procfs.Self.DescriptorPath(w.cwd))
	if err != nil || strings.HasSuffix(host, " (deleted)") {
		return "", unix.ENOENT
	}
	return "/tree" + strings.TrimPrefix(host, w.root), nil
}

func (w *twins) same(what string, got any, gotErr error, want any, wantErr error) {
	if !errors.Is(gotErr, wantErr) || gotErr == nil && fmt.Sprint(got) != fmt.Sprint(want) {
		w.Fatalf("%s: the broker gave %v, %.400v; the kernel gave %v, %v", what, got, gotErr, want, wantErr)
	}
}

func (w *twins) call() {
	c, path := w.client, w.path()
	call := pick(w, "call", "open", "open", "open", "stat", "lstat", "readlink", "list", "chdir", "getwd", "access",
		"mkdir", "mkdir", "chmod", "utimes", "lutimes", "rename", "rename", "link", "symlink", "symlink", "unlink", "rmdir")
	same := func(got, want error) { w.same(call, nil, got, nil, want) }
	when := time.Unix(1234, 5000)
	times := []unix.Timespec{{Sec: 1234, Nsec: 5000}, {Sec: 1234, Nsec: 5000}}
	switch call {
	case "open":
		w.open(path)
	case "stat":
		w.stat(path, c.Stat, 0)
	case "lstat":
		w.stat(path, c.Lstat, unix.AT_SYMLINK_NOFOLLOW)
	case "readlink":
		got, gotErr := c.Readlink(path)
		want, wantErr := readlinkat(w.cwd, path)
		w.same(call, got, gotErr, want, wantErr)
	case "list":
		w.list(path)
	case "chdir":
		same(c.Chdir(path), w.chdir(path))
	case "getwd":
		got, gotErr := c.Getwd()
		want, wantErr := w.getwd()
		w.same(call, got, gotErr, want, wantErr)
	case "access":
		mode := pick(w, "mode", 0, 1, 2, 4, 7, 8)
		same(c.Access(path, mode), unix.Faccessat2(w.cwd, path, uint32(mode), 0))
	case "mkdir":
		same(c.Mkdir(path, 0o775), unix.Mkdirat(w.cwd, path, 0o775))
	case "chmod":
		mode := pick(w, "mode", 0o755, 0o700, 0o500, 0o1300, 0o600, 0)
		if here, _ := w.getwd(); here != "/tree" {
			mode |= 0o100 // the broker needs to search the directories above its working directory
		}
		same(c.Chmod(path, mode), unix.Fchmodat(w.cwd, path, uint32(mode), 0))
	case "utimes":
		same(c.Utimes(path, when, when), unix.UtimesNanoAt(w.cwd, path, times, 0))
	case "lutimes":
		same(c.Lutimes(path, when, when), unix.UtimesNanoAt(w.cwd, path, times, unix.AT_SYMLINK_NOFOLLOW))
	case "rename":
		to := w.path()
		same(c.Rename(path, to), unix.Renameat(w.cwd, path, w.cwd, to))
	case "link":
		to := w.path()
		same(c.Link(path, to), unix.Linkat(w.cwd, path, w.cwd, to, 0))
	case "symlink":
		text := w.text()
		same(c.Symlink(text, path), unix.Symlinkat(text, w.cwd, path))
	case "unlink":
		same(c.Unlink(path), unix.Unlinkat(w.cwd, path, 0))
	case "rmdir":
		same(c.Rmdir(path), unix.Unlinkat(w.cwd, path, unix.AT_REMOVEDIR))
	}
}

func (w *twins) open(path string) {
	flags := pick(w, "access", os.O_RDONLY, os.O_WRONLY, os.O_RDWR) | pick(w, "create", 0, os.O_CREATE, os.O_CREATE|os.O_EXCL) |
		pick(w, "more", 0, 0, 0, os.O_TRUNC, os.O_APPEND, unix.O_NOFOLLOW, unix.O_PATH, unix.O_PATH|unix.O_NOFOLLOW)
	if flags&os.O_CREATE == 0 {
		flags |= pick(w, "kind", 0, 0, 0, unix.O_DIRECTORY, unix.O_TMPFILE)
	}
	file, gotErr := w.client.Open(path, flags, 0o664)
	fd, wantErr := unix.Openat(w.cwd, path, flags|unix.O_CLOEXEC, 0o664)
	var stat unix.Stat_t
	if wantErr == nil {
		defer unix.Close(fd)
		if check(w, unix.Fstat(fd, &stat)); stat.Mode&unix.S_IFMT == unix.S_IFDIR {
			wantErr = unix.EISDIR
		}
	}
	// The protocol's own answer for a directory comes before the kernel's.
	if errors.Is(gotErr, unix.EISDIR) && wantErr == unix.EACCES && unix.Fstatat(w.cwd, path, &stat, 0) == nil && stat.Mode&unix.S_IFMT == unix.S_IFDIR {
		return
	}
	if w.same("open", nil, gotErr, nil, wantErr); gotErr == nil {
		defer file.Close()
		_, gotErr = unix.Write(int(file.Fd()), []byte("x"))
		_, wantErr = unix.Write(fd, []byte("x"))
		w.same("write", nil, gotErr, nil, wantErr)
	}
}

func (w *twins) stat(path string, call func(string) (fsop.Info, error), flags int) {
	var stat unix.Stat_t
	got, gotErr := call(path)
	wantErr := unix.Fstatat(w.cwd, path, &stat, flags)
	brief := func(i fsop.Info) []int64 {
		if i.FileMode().IsDir() {
			i.Size = 0 // it depends on the filesystem's history
		}
		return []int64{i.Mode, i.Nlink, i.UID, i.Size, oldTime(i.Mtime)}
	}
	w.same("stat", brief(got), gotErr, brief(infoOf(&stat)), wantErr)
}

func (w *twins) list(path string) {
	var got, want []string
	entries, gotErr := w.client.List(path)
	for _, entry := range entries {
		got = append(got, entry.Name)
	}
	fd, wantErr := unix.Openat(w.cwd, path, unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if wantErr == nil {
		dir := os.NewFile(uintptr(fd), path)
		want, _ = dir.Readdirnames(0)
		dir.Close()
	}
	slices.Sort(got)
	slices.Sort(want)
	w.same("list", got, gotErr, want, wantErr)
}

func (w *twins) chdir(path string) error {
	fd, err := unix.Openat(w.cwd, path, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	if err = unix.Faccessat2(fd, "", unix.X_OK, unix.AT_EMPTY_PATH); err == nil {
		fd, w.cwd = w.cwd, fd
	}
	unix.Close(fd)
	return err
}
