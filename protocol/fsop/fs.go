package fsop

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"
)

// FS returns a read-only view of the tree at root. It also implements
// fs.StatFS, fs.ReadDirFS and fs.ReadLinkFS.
func (c *Client) FS(root string) fs.FS { return tree{c, root} }

type tree struct {
	client *Client
	root   string
}

// within makes a call on a name of the tree, and reports its failure under that name.
func within[T any](t tree, op, name string, call func(string) (T, error)) (result T, err error) {
	if !fs.ValidPath(name) {
		return result, &fs.PathError{Op: op, Path: name, Err: fs.ErrInvalid}
	}
	if result, err = call(t.root + "/" + name); err != nil {
		err = &fs.PathError{Op: op, Path: name, Err: errors.Unwrap(err)}
	}
	return result, err
}

func (t tree) Open(name string) (fs.File, error) {
	file, err := within(t, "open", name, func(path string) (*os.File, error) {
		return t.client.Open(path, os.O_RDONLY, 0)
	})
	switch {
	case err == nil:
		return file, nil
	case !errors.Is(err, syscall.EISDIR):
		return nil, err
	}
	entries, err := t.ReadDir(name)
	if err != nil {
		return nil, err
	}
	return &directory{t, name, entries}, nil
}

func (t tree) Stat(name string) (fs.FileInfo, error)  { return t.stat("stat", name, t.client.Stat) }
func (t tree) Lstat(name string) (fs.FileInfo, error) { return t.stat("lstat", name, t.client.Lstat) }

func (t tree) stat(op, name string, call func(string) (Info, error)) (fs.FileInfo, error) {
	info, err := within(t, op, name, call)
	if err != nil {
		return nil, err
	}
	return fileInfo{path.Base(name), info}, nil
}

func (t tree) ReadLink(name string) (string, error) {
	return within(t, "readlink", name, t.client.Readlink)
}

func (t tree) ReadDir(name string) ([]fs.DirEntry, error) {
	listed, err := within(t, "readdir", name, t.client.List)
	slices.SortFunc(listed, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	var entries []fs.DirEntry
	for _, entry := range listed {
		entries = append(entries, dirEntry{t, name, entry})
	}
	return entries, err
}

// A directory stands in for an open one, which the protocol never hands out.
type directory struct {
	tree   tree
	name   string
	unread []fs.DirEntry
}

func (d *directory) Stat() (fs.FileInfo, error) { return d.tree.Stat(d.name) }
func (d *directory) Close() error               { return nil }

func (d *directory) Read([]byte) (int, error) {
	return 0, &fs.PathError{Op: "read", Path: d.name, Err: syscall.EISDIR}
}

func (d *directory) ReadDir(n int) ([]fs.DirEntry, error) {
	if n > 0 && len(d.unread) == 0 {
		return nil, io.EOF
	}
	if n <= 0 || n > len(d.unread) {
		n = len(d.unread)
	}
	entries := d.unread[:n:n]
	d.unread = d.unread[n:]
	return entries, nil
}

type dirEntry struct {
	tree  tree
	dir   string
	entry Entry
}

func (e dirEntry) Name() string               { return e.entry.Name }
func (e dirEntry) IsDir() bool                { return e.Type().IsDir() }
func (e dirEntry) Info() (fs.FileInfo, error) { return e.tree.Lstat(path.Join(e.dir, e.Name())) }

func (e dirEntry) Type() fs.FileMode {
	if e.entry.Type == syscall.DT_UNKNOWN {
		if info, err := e.Info(); err == nil {
			return info.Mode().Type()
		}
	}
	return Info{Mode: int64(e.entry.Type) << 12}.FileMode()
}

type fileInfo struct {
	name string
	info Info
}

func (f fileInfo) Name() string       { return f.name }
func (f fileInfo) Size() int64        { return f.info.Size }
func (f fileInfo) Mode() fs.FileMode  { return f.info.FileMode() }
func (f fileInfo) ModTime() time.Time { return f.info.Mtime }
func (f fileInfo) IsDir() bool        { return f.Mode().IsDir() }
func (f fileInfo) Sys() any           { return f.info }

// FileMode returns the mode as io/fs writes it.
func (i Info) FileMode() fs.FileMode {
	mode := fs.FileMode(i.Mode) & fs.ModePerm
	mode |= choose(i.Mode&syscall.S_ISUID != 0, fs.ModeSetuid, 0)
	mode |= choose(i.Mode&syscall.S_ISGID != 0, fs.ModeSetgid, 0)
	mode |= choose(i.Mode&syscall.S_ISVTX != 0, fs.ModeSticky, 0)
	switch i.Mode & syscall.S_IFMT {
	case syscall.S_IFREG:
		return mode
	case syscall.S_IFDIR:
		return mode | fs.ModeDir
	case syscall.S_IFLNK:
		return mode | fs.ModeSymlink
	case syscall.S_IFIFO:
		return mode | fs.ModeNamedPipe
	case syscall.S_IFSOCK:
		return mode | fs.ModeSocket
	case syscall.S_IFBLK:
		return mode | fs.ModeDevice
	case syscall.S_IFCHR:
		return mode | fs.ModeDevice | fs.ModeCharDevice
	}
	return mode | fs.ModeIrregular
}
