// Package fsbroker holds a namespace made of grants, and serves it by the
// filesystem protocol. It needs Linux 5.8 and a mounted /proc. The operations
// themselves, which package sandbox shares, are in internal/broker.
package fsbroker

import "nailgun/fsbroker/internal/broker"

// ErrNeedsLinux is what the broker answers on other systems.
var ErrNeedsLinux = broker.ErrNeedsLinux

type (
	// Access says what a grant allows.
	Access = broker.Access
	// A Grant is a path and the rights to it.
	Grant = broker.Grant
	// A Namespace is a tree made of grants and nothing else.
	Namespace = broker.Namespace
)

const (
	// ReadOnly grants a file or a tree for reading and executing.
	ReadOnly = broker.ReadOnly
	// ReadWrite grants a file or a tree for any change.
	ReadWrite = broker.ReadWrite
	// Create grants one name, which need not exist, and none of its siblings.
	Create = broker.Create
	// Empty makes a directory exist. It shows only what other grants put there.
	Empty = broker.Empty
)

// ParseGrant reads PATH or PATH:AT, where AT is absolute.
func ParseGrant(spec string, access Access) (Grant, error) { return broker.ParseGrant(spec, access) }

// New opens the grants and builds their namespace. The caller must close it.
func New(grants []Grant) (*Namespace, error) { return broker.New(grants) }
