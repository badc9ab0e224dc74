package mounts

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/pathname"
)

// A nonPublicFile lies in a Public grant, and this user may read it while others may not. A mount would show it, so it is covered.
type nonPublicFile struct {
	path  string
	isDir bool
	// unlisted says that it is a directory which can be entered but not searched for such files.
	unlisted bool
}

// isLikeRoot is true for root and its group, who alone have more rights than others in /proc and /sys.
func isLikeRoot() bool {
	return os.Geteuid() == 0 || os.Getegid() == 0 || isMember(0)
}

// findNonPublic searches the Public grants among the points. In /proc and /sys only a user like root can have such files.
func (t *tree) findNonPublic() []nonPublicFile {
	search, likeRoot := nonPublicSearch{tree: t, path: make([]byte, 0, unix.PathMax)}, isLikeRoot()
	for _, p := range t.points {
		if p.Access == broker.Public && (likeRoot || !pathname.Within(p.Path, "/sys")) || p.Access == broker.OwnProc && likeRoot {
			search.path = append(search.path[:0], p.Path...)
			search.directory(unix.AT_FDCWD, []byte(p.Path+"\x00"), 0)
		}
	}
	return search.found
}

// A nonPublicSearch looks at every file in /etc at every start, so it allocates nothing for a file that is open to all.
type nonPublicSearch struct {
	tree     *tree
	path     []byte   // of the file at hand
	listings [][]byte // a buffer for each depth
	found    []nonPublicFile
}

// directory searches the directory at s.path. Here and below, a name is followed by a NUL.
func (s *nonPublicSearch) directory(parent int, name []byte, depth int) {
	const sizeAt, typeAt, nameAt = 16, 18, 19 // in a linux_dirent64
	dir, _, errno := unix.Syscall(unix.SYS_OPENAT, uintptr(parent), uintptr(unsafe.Pointer(&name[0])), unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC)
	if errno != 0 {
		if errno != unix.ENOENT && unix.Faccessat2(unix.AT_FDCWD, string(s.path), unix.X_OK, unix.AT_EACCESS) == nil {
			s.found = append(s.found, nonPublicFile{path: string(s.path), isDir: true, unlisted: true})
		}
		return
	}
	defer unix.Close(int(dir))
	if depth == len(s.listings) {
		s.listings = append(s.listings, make([]byte, 4096))
	}
	end, isProc := len(s.path), string(s.path) == "/proc"
	for {
		n, _ := unix.Getdents(int(dir), s.listings[depth])
		if n <= 0 {
			return
		}
		for record := s.listings[depth][:n]; len(record) > 0; record = record[binary.NativeEndian.Uint16(record[sizeAt:]):] {
			name, _, _ := bytes.Cut(record[nameAt:], []byte{0})
			isProcess := isProc && name[0] <= '9'
			if record[typeAt] != unix.DT_LNK && string(name) != "." && string(name) != ".." && !isProcess {
				s.path = append(append(s.path[:end], '/'), name...)
				s.entry(int(dir), name, depth)
			}
		}
	}
}

// entry records the file at s.path if it is not public, and else searches it if it is a directory.
func (s *nonPublicSearch) entry(dir int, name []byte, depth int) {
	var stat unix.Stat_t
	_, _, errno := unix.Syscall6(unix.SYS_NEWFSTATAT, uintptr(dir), uintptr(unsafe.Pointer(&name[0])), uintptr(unsafe.Pointer(&stat)), unix.AT_SYMLINK_NOFOLLOW, 0, 0)
	if errno != 0 {
		return
	}
	// The bits of R_OK and X_OK are also those of the mode for others.
	gains := func(right uint32) bool {
		return stat.Mode&right == 0 && unix.Faccessat2(dir, string(name), right, unix.AT_EACCESS) == nil
	}
	isDir := stat.Mode&unix.S_IFMT == unix.S_IFDIR
	switch nonPublic := gains(unix.R_OK) || isDir && gains(unix.X_OK); {
	case !nonPublic && !isDir, s.isGrant():
	case nonPublic:
		s.found = append(s.found, nonPublicFile{path: string(s.path), isDir: isDir})
	default:
		s.directory(dir, name, depth+1)
	}
}

// isGrant tells whether s.path has a grant of its own, which then decides about it.
func (s *nonPublicSearch) isGrant() bool {
	p, found := s.tree.point(string(s.path))
	return found && p.Access != broker.Empty
}

// judgeNonPublic looks at what mounts would make of the files that are not public.
func (t *tree) judgeNonPublic(o *objections) {
	for _, nonPublic := range t.nonPublic {
		if _, onTheWay := t.point(nonPublic.path); onTheWay {
			o.forbid("%q is not for every user to read, and a grant lies in it", nonPublic.path)
		} else if nonPublic.unlisted {
			o.warn("%q cannot be listed, so mounts would have to cover the files in it that every user may read too", nonPublic.path)
		} else if !nonPublic.isDir {
			o.weaken("%q is not for every user to read, and would be uncovered if it were replaced", nonPublic.path)
		}
	}
}

// errNonPublicFiles says that a tree was built without covering the files that are not public.
var errNonPublicFiles = errors.New("there are files to cover")

// awaitNonPublic waits for the search, and tells whether it has brought files that were not known before.
func (t *tree) awaitNonPublic() bool {
	if t.searched == nil {
		return false
	}
	t.nonPublic = <-t.searched
	t.searched = nil
	return len(t.nonPublic) > 0
}
