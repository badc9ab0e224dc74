// Package fsbroker holds a namespace made of grants, and serves it by the
// filesystem protocol, so that a program which has no other way to the files gets only
// those that it was granted. It needs Linux 5.8 and a mounted /proc.
//
// Start at [New]. A [Namespace] opens files for this process with [Namespace.OpenFile], and tells
// what it holds with [Namespace.Grants]. A [Server] opens them for other processes:
// [Server.Serve] takes their connections from a listener, and [Server.Connect] makes
// one for a child. [Server.Close] and then [Namespace.Close] release them.
//
//	ns, err := fsbroker.New([]fsbroker.Grant{{Path: "/srv/data", At: "/data"}})
//	if err != nil {
//		return err
//	}
//	defer ns.Close()
//	file, err := ns.OpenFile("/data", "report.txt", os.O_RDONLY, 0)
//
// Package sandbox puts an unmodified program in such a namespace.
package fsbroker

import (
	"os"

	"nailgun/fsbroker/internal/broker"
)

// ErrNeedsLinux is what the broker answers on other systems.
var ErrNeedsLinux = broker.ErrNeedsLinux

// Access says what a grant allows.
type Access = broker.Access

const (
	// ReadOnly grants a file or a tree for reading and executing.
	ReadOnly = broker.ReadOnly
	// ReadWrite grants a file or a tree for any change.
	ReadWrite = broker.ReadWrite
	// Create grants one name, which need not exist, and none of its siblings.
	Create = broker.Create
	// Empty makes a directory exist. It shows only what other grants put there.
	Empty = broker.Empty
	// Hide takes a path, which need not exist, out of a wider grant.
	Hide = broker.Hide
)

// A Grant is a path and the rights to it. Path names the file, and Access the rights.
// At, if set, is the absolute path where clients see it. Optional drops the grant
// if its file is missing or an earlier grant gives as much.
type Grant = broker.Grant

// ParseGrant reads PATH or PATH:AT, where AT is absolute.
func ParseGrant(spec string, access Access) (Grant, error) { return broker.ParseGrant(spec, access) }

// A Namespace is a tree made of grants and nothing else. It is safe for concurrent use.
type Namespace broker.Namespace

// New opens the grants and builds their namespace. The caller must close it.
func New(grants []Grant) (*Namespace, error) {
	ns, err := broker.New(grants)
	return (*Namespace)(ns), err
}

// OpenFile opens name as os.OpenFile does, but within the namespace. A relative
// name starts at dir, which is an absolute path there. It opens no directory.
func (ns *Namespace) OpenFile(dir, name string, flags int, mode uint32) (*os.File, error) {
	return (*broker.Namespace)(ns).OpenFile(dir, name, flags, mode)
}

// Close releases the grants. No operation may be in progress.
func (ns *Namespace) Close() { (*broker.Namespace)(ns).Close() }
