// Package broker holds a namespace made of grants, performs file operations
// in it, and serves them by the filesystem protocol. Paths come from clients
// that are not trusted, and the files may change under it at any moment, so it
// acts on descriptors alone. It needs Linux 5.8 and a mounted /proc.
//
// It is the one place that decides what a grant allows: the protocol's server and the sandbox both
// go through it. Start at [Namespace] for the tree, and at [View.Lookup] for how a path is resolved.
package broker

import (
	"errors"
	"fmt"
	"os"
	"strings"
)

// ErrNeedsLinux is what the broker answers on other systems.
var ErrNeedsLinux = errors.New("the filesystem broker needs Linux")

// Access says what a grant allows.
type Access int

const (
	// ReadOnly grants a file or a tree for reading and executing.
	ReadOnly Access = iota
	// ReadWrite grants a file or a tree for any change.
	ReadWrite
	// Create grants one name, which need not exist, and none of its siblings.
	Create
	// Empty makes a directory exist. It shows only what other grants put there.
	Empty
	// Link puts a symbolic link, whose text is Path, at At.
	Link
	// OwnProc shows the entries in /proc that belong to a View's Processes, and is Public for the rest.
	OwnProc
	// Hide takes a path out of a wider grant. Only other grants beneath it show.
	Hide
	// Private is an empty, writable directory that no process outside shares. Its path need not exist.
	Private
	// Public is ReadOnly, for those files that every user may read.
	Public
	// OwnTerminals shows the entries in /dev/pts that a View's Processes have made.
	OwnTerminals
	// Protect is ReadOnly for a path in a writable grant, and nothing elsewhere. The path need not exist, and then cannot be made.
	Protect
)

// String returns the name of the access, which is that of its flag if it has one.
func (a Access) String() string {
	return [...]string{"ro", "rw", "create", "empty", "link", "own", "hide", "tmp", "public", "own", "protect"}[a]
}

// Writable tells whether the access allows changes.
func (a Access) Writable() bool {
	return a == ReadWrite || a == Create || a == Private || a == OwnTerminals
}

func (a Access) verb() string {
	if a == Hide {
		return "hide"
	}
	return "grant"
}

// A Grant is a path and the rights to it.
type Grant struct {
	// Path names the file. A relative one starts at the process's working directory.
	Path string
	// At is the absolute path where clients see the file; empty means its own. With Hide it is
	// a pattern instead: not Path is hidden, but each path beneath it that matches, now or later.
	At     string
	Access Access
	// Optional drops the grant if its file is missing or an earlier grant gives as much.
	Optional bool
}

// ParseGrant reads PATH or PATH:AT, where AT is absolute. Since a path may hold
// colons itself, it takes the one reading whose PATH exists.
func ParseGrant(spec string, access Access) (Grant, error) {
	return parseGrant(spec, access, func(path string) bool {
		_, err := os.Lstat(path)
		return err == nil
	})
}

func parseGrant(spec string, access Access, exists func(string) bool) (Grant, error) {
	grant := Grant{Path: spec, Access: access}
	if access != ReadOnly && access != ReadWrite || !strings.Contains(spec, ":/") {
		return grant, nil
	}
	found := exists(spec)
	for i := range len(spec) {
		if !strings.HasPrefix(spec[i:], ":/") || !exists(spec[:i]) {
			continue
		}
		if found {
			return Grant{}, fmt.Errorf("cannot grant %q: both %q and %q exist\n"+
				"hint: --literal takes every path whole", spec, grant.Path, spec[:i])
		}
		grant.Path, grant.At, found = spec[:i], spec[i+1:], true
	}
	return grant, nil
}
