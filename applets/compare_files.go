package applets

import (
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/address"
	"nailgun/internal/pathname"
	"nailgun/internal/xdg"
)

const (
	// maxCompared bounds the files beneath the working directory, which are all looked at after every run.
	maxCompared = 200_000
	// maxNamed bounds the files that one line of the report names.
	maxNamed = 20
	// fileClockStep is more than the step of the clock that files are stamped with.
	fileClockStep = 20 * time.Millisecond
)

// A tree watches the files beneath the working directory. It only reads.
type tree struct {
	stamps   map[string]fileStamp
	tooLarge bool
	// own are the directories in which the server writes. They are left out, since the working directory may hold them.
	own []string
}

// A fileStamp changes when a file does. For a directory it holds only the mode.
type fileStamp struct {
	mode    uint32
	inode   uint64
	size    int64
	changed unix.Timespec
}

// changes describes, by path, what a run left of each file that it wrote, made or removed.
type changes map[string]string

func watchTree() *tree {
	t := &tree{}
	here, _ := os.Getwd()
	state, _ := xdg.State()
	cache, _ := xdg.Cache()
	socket, _ := address.PerUser()
	for _, dir := range []string{state, cache, filepath.Dir(socket.Place)} {
		if relative, err := filepath.Rel(pathname.Real(here), pathname.Real(dir)); err == nil && filepath.IsAbs(dir) && relative != "." {
			t.own = append(t.own, relative)
		}
	}
	t.stamps = t.scan()
	return t
}

func (t *tree) scan() map[string]fileStamp {
	stamps := map[string]fileStamp{}
	_ = filepath.WalkDir(".", func(path string, entry fs.DirEntry, err error) error {
		var stat unix.Stat_t
		t.tooLarge = t.tooLarge || len(stamps) > maxCompared
		if t.tooLarge {
			return filepath.SkipAll
		} else if err != nil || unix.Lstat(path, &stat) != nil {
			return nil // What cannot be read is left out of every run alike.
		}
		if slices.Contains(t.own, path) && entry.IsDir() {
			return filepath.SkipDir
		} else if entry.IsDir() && slices.ContainsFunc(t.own, func(own string) bool { return strings.HasPrefix(own, path+"/") }) {
			return nil // The server may have made it on its way.
		}
		stamp := fileStamp{mode: uint32(stat.Mode)} //nolint:unconvert // it is narrower on macOS
		if !entry.IsDir() {
			stamp.inode, stamp.size, stamp.changed = stat.Ino, stat.Size, stat.Ctim
		}
		stamps[path] = stamp
		return nil
	})
	time.Sleep(fileClockStep) // A later change then bears a later time.
	return stamps
}

// look returns what has changed since the last look.
func (t *tree) look() changes {
	before, found := t.stamps, changes{}
	t.stamps = t.scan()
	if t.tooLarge {
		return nil
	}
	for path, stamp := range t.stamps {
		if before[path] != stamp {
			found[path] = describeFile(path, stamp.mode)
		}
	}
	for path := range before {
		if _, left := t.stamps[path]; !left {
			found[path] = "removed"
		}
	}
	return found
}

func describeFile(path string, mode uint32) string {
	target, _ := os.Readlink(path)
	sum := sha256.New()
	if mode&unix.S_IFMT == unix.S_IFREG {
		if file, err := os.Open(path); err == nil {
			_, _ = io.Copy(sum, file)
			_ = file.Close()
		}
	}
	return fmt.Sprintf("%o %q %x", mode, target, sum.Sum(nil))
}

// differing adds to paths those that two runs left differently.
func differing(paths map[string]bool, a, b changes) {
	for _, either := range []changes{a, b} {
		for path := range either {
			if a[path] != b[path] {
				paths[path] = true
			}
		}
	}
}

// report writes the rows about files, and returns whether ng is known to change the same ones in the same way.
func (t *tree) report(table io.Writer, first outcome, bare, warm []outcome) (same bool) {
	if t.tooLarge {
		fmt.Fprintf(table, "files\tcannot tell: this directory holds more than %d\n", maxCompared)
		return false
	}
	varying, different, once := map[string]bool{}, map[string]bool{}, map[string]bool{}
	for i := range bare {
		differing(varying, bare[0].changed, bare[i].changed)
		differing(different, bare[i].changed, warm[i].changed)
	}
	maps.DeleteFunc(different, func(path string, _ bool) bool { return varying[path] })
	for path := range first.changed {
		if info, err := os.Lstat(path); bare[0].changed[path] == "" && !different[path] && (err != nil || !info.IsDir()) {
			once[path] = true
		}
	}
	same = len(different)+len(varying) == 0
	if same && (len(once) == 0 || len(bare[0].changed) > 0) {
		fmt.Fprintln(table, "files\tsame")
	}
	row := func(verdict string, paths map[string]bool) {
		if names := slices.Sorted(maps.Keys(paths)); len(names) > maxNamed {
			fmt.Fprintf(table, "files\t%s: %s and %d more\n", verdict, printableLine(names[:maxNamed]), len(names)-maxNamed)
		} else if len(names) > 0 {
			fmt.Fprintf(table, "files\t%s: %s\n", verdict, printableLine(names))
		}
	}
	row("DIFFERENT", different)
	row("cannot tell: the bare runs differ from each other in", varying)
	row("not compared, since only the first run changed them", once)
	return same
}
