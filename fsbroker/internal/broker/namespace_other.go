//go:build !linux

package broker

import "os"

// A Namespace exists only on Linux.
type Namespace struct{}

// New fails with ErrNeedsLinux.
func New([]Grant) (*Namespace, error) { return nil, ErrNeedsLinux }

// OpenFile fails with ErrNeedsLinux.
func (*Namespace) OpenFile(_, _ string, _ int, _ uint32) (*os.File, error) { return nil, ErrNeedsLinux }

// Close does nothing.
func (*Namespace) Close() {}
