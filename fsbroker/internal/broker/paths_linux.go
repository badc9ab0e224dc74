package broker

import (
	"errors"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// A waypoint is a directory, or a link with its text, that a grant's path passes through.
type waypoint struct {
	path, link string
	toHidden   bool // it leads to a hidden path, which is no reason to show it
}

// traceOutside resolves a grant's path outside the namespace. With onlyPlace, the last
// component is not followed and need not exist.
func traceOutside(path string, onlyPlace bool) (at string, isDir bool, way []waypoint, err error) {
	if path == "" {
		return "", false, nil, unix.ENOENT
	}
	if onlyPlace {
		dir, name := splitLast(strings.TrimRight(path, "/"))
		if !isName(name) {
			return "", false, nil, errors.New("it does not end in a name")
		}
		if dir == "" && path[0] != '/' {
			dir = "."
		}
		at, _, way, err = traceOutside(dir+"/", false)
		return at + "/" + name, false, way, err
	}
	if path[0] != '/' {
		if at, err = unix.Getwd(); err != nil {
			return "", false, nil, os.NewSyscallError("getcwd", err)
		}
		at = strings.TrimSuffix(at, "/")
	}
	isDir = true
	for links := 0; path != ""; {
		if !isDir {
			return "", false, nil, unix.ENOTDIR
		}
		var name string
		name, path = splitFirst(path)
		if name == ".." {
			way = append(way, waypoint{path: at})
			at, _ = splitLast(at)
		}
		if !isName(name) {
			continue
		}
		var stat unix.Stat_t
		if err := unix.Lstat(at+"/"+name, &stat); err != nil {
			return "", false, nil, err
		}
		if stat.Mode&unix.S_IFMT != unix.S_IFLNK {
			at, isDir = at+"/"+name, stat.Mode&unix.S_IFMT == unix.S_IFDIR
			continue
		}
		links++
		if links > maxLinks {
			return "", false, nil, unix.ELOOP
		}
		text, err := readlinkat(unix.AT_FDCWD, at+"/"+name)
		if err != nil {
			return "", false, nil, err
		}
		way = append(way, waypoint{path: at + "/" + name, link: text})
		path = text + path
		if path[0] == '/' {
			at = ""
		}
	}
	return at, isDir, way, nil
}

// traceMissing resolves as much of a path as exists, and appends the rest.
func traceMissing(path string) (at string, way []waypoint, err error) {
	if at, _, way, err = traceOutside(path, true); !errors.Is(err, unix.ENOENT) || path == "" {
		return at, way, err
	}
	dir, name := splitLast(strings.TrimRight(path, "/"))
	at, way, err = traceMissing(dir)
	return at + "/" + name, way, err
}

// traceHidden resolves a path to hide. If it does not exist, its first missing component is what to hide.
func traceHidden(path string) (at string, way []waypoint, err error) {
	at, _, way, err = traceOutside(path, false)
	for ; errors.Is(err, unix.ENOENT) && path != ""; path, _ = splitLast(strings.TrimRight(path, "/")) {
		at, _, way, err = traceOutside(path, true)
	}
	return at, markToHidden(way), err
}

func markToHidden(way []waypoint) []waypoint {
	for i := range way {
		way[i].toHidden = true
	}
	return way
}

// foldsCase tells whether another spelling of a name leads to the same file,
// which would be a way around a grant nested there.
func foldsCase(root int, dir, name string) bool {
	other := strings.ToUpper(name)
	if other == name {
		other = strings.ToLower(name)
	}
	var a, b unix.Stat_t
	return other != name &&
		unix.Fstatat(root, dir+"/"+other, &a, unix.AT_SYMLINK_NOFOLLOW) == nil &&
		unix.Fstatat(root, dir+"/"+name, &b, unix.AT_SYMLINK_NOFOLLOW) == nil &&
		SameFile(&a, &b) && (a.Nlink == 1 || a.Mode&unix.S_IFMT == unix.S_IFDIR)
}

// openBeneath returns a handle for a path under dir. It follows no link: one
// at the end is returned itself, and one before that gives ELOOP.
func openBeneath(dir int, path string) (int, error) {
	return unix.Openat2(dir, path, &unix.OpenHow{
		Flags:   unix.O_PATH | unix.O_NOFOLLOW | unix.O_CLOEXEC,
		Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS,
	})
}

func readlinkat(dir int, name string) (string, error) {
	var buffer [unix.PathMax]byte
	n, err := unix.Readlinkat(dir, name, buffer[:])
	if err != nil {
		return "", err
	}
	if n == 0 {
		return "", unix.ENOENT
	}
	return string(buffer[:n]), nil
}

// splitFirst returns a path's first component, and the rest from the slash behind it.
func splitFirst(path string) (name, rest string) {
	path = strings.TrimLeft(path, "/")
	if i := strings.IndexByte(path, '/'); i >= 0 {
		return path[:i], path[i:]
	}
	return path, ""
}

// splitLast cuts a path at its last slash.
func splitLast(path string) (dir, name string) {
	i := strings.LastIndexByte(path, '/')
	return path[:max(i, 0)], path[i+1:]
}

// isName is false for the components that name no entry of a directory.
func isName(name string) bool { return name != "" && name != "." && name != ".." }

func isNumber(name string) bool { return name != "" && strings.TrimLeft(name, "0123456789") == "" }

// shown returns a canonical path with "/" for the root.
func shown(path string) string {
	if path == "" {
		return "/"
	}
	return path
}
