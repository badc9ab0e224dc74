package brokered

import (
	"errors"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/hints"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/fsbroker/sandbox/internal/syscalls"
	"nailgun/internal/procfs"
)

// Values of the arguments that name a file.
const (
	cwd      = unix.AT_FDCWD
	noFollow = unix.AT_SYMLINK_NOFOLLOW
	// itself, as flags with an empty path, makes a call act on its descriptor.
	itself = unix.AT_EMPTY_PATH
)

// A Call is the system call that a handler performs, with a view of the namespace that sees /proc as the caller does.
type Call struct {
	*notify.Call
	broker.View
	// Args are the arguments of the operation, which need not be in the system call's order.
	Args syscalls.Args
	// Intent is what the call wants to do with its paths, for a hint.
	Intent hints.Intent

	service *Service
	paths   []string       // for the log
	opened  []*broker.File // closed when the call ends
	refusal refusal        // the last path that it lacked a grant for
	stat    unix.Stat_t    // of the file that it has asked about
	dirs    dirCache       // kept from call to call
}

type refusal struct {
	path   string
	intent hints.Intent
}

func (s *Service) newCall(taken *notify.Call) notify.Performer {
	c := &Call{Call: taken, service: s}
	c.View = broker.View{Namespace: s.Namespace, Processes: processes{c}, Umask: taken.CallerUmask, Blocking: taken.AboutToBlock, Refused: c.refused}
	return c
}

// Perform runs the handler of the call that has been taken, and records the outcome for hints and in the log.
func (c *Call) Perform() error {
	route := &c.service.routes[c.Number]
	if route.handler == nil {
		return unix.ENOSYS
	}
	c.Args, c.Intent = route.form.Arrange(c.Registers()), hints.ToRead
	c.paths, c.refusal = c.paths[:0], refusal{}
	c.Settle()
	err := route.handler(c)
	c.Settle()
	for _, file := range c.opened {
		file.Close()
	}
	c.opened = c.opened[:0]

	failure := err
	switch {
	case errors.Is(err, notify.ErrProceed), errors.Is(err, notify.ErrAnswered):
		failure = nil
	case errors.Is(err, notify.Restart):
		failure = unix.EINTR
	}
	if failure != nil && c.refusal.path != "" {
		c.recordRefusal()
	}
	if c.service.Log != nil && len(c.paths) > 0 {
		c.service.Log.Record(route.name, c.paths, failure)
	}
	return err
}

// Close releases what was kept from call to call.
func (c *Call) Close() { c.dirs.close() }

// Int returns an argument that the kernel takes as an int, whatever the register's upper half holds.
func (c *Call) Int(i int) int { return int(int32(c.Args[i])) }

// Keep takes what a lookup returns, and closes the file when the call ends.
func (c *Call) Keep(file *broker.File, err error) (*broker.File, error) {
	c.opened = append(c.opened, file)
	return file, err
}

// refused notes a path that the call lacks a grant for. It counts only if the call then fails.
func (c *Call) refused(path string, wanted broker.Access) {
	c.refusal = refusal{path, c.Intent}
	if wanted != broker.ReadOnly {
		c.refusal.intent = max(c.Intent, hints.ToWrite)
	}
}

// recordRefusal gives the adviser the path that a failed call lacked a grant for.
func (c *Call) recordRefusal() {
	if c.refusal.intent == hints.ToMakeTemporary && c.wasToldToMake(filepath.Base(c.refusal.path)) {
		c.refusal.intent = hints.ToWrite
	}
	c.service.Adviser.Add(c.refusal.path, c.refusal.intent)
}

// wasToldToMake tells whether one of the caller's arguments ends in a name, as for cp. Such a file is meant to last.
func (c *Call) wasToldToMake(name string) bool {
	return slices.ContainsFunc(procfs.Of(c.TID).Args(), func(word string) bool { return filepath.Base(word) == name })
}

// ForgetRefusal keeps the paths that the call has looked up so far out of the hints, should it fail.
func (c *Call) ForgetRefusal() { c.refusal = refusal{} }
