// Package brokered performs the brokered system calls, which are those that a filter hands over, on the
// program's behalf and within its grants.
//
// The supervisor hands over every call that names a file, and mounts only the few that they cannot
// judge, but a call means the same under both, so they share these handlers. What differs between the engines
// comes in through [Parts]. Start at [Call.Perform]; [Shared] lists the handlers.
package brokered

import (
	"sync"
	"sync/atomic"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/family"
	"nailgun/fsbroker/sandbox/internal/hints"
	"nailgun/fsbroker/sandbox/internal/network"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/fsbroker/sandbox/internal/syscalls"
)

// A Handler performs an operation, whose arguments are in the call's Args. Its error is an errno, or notify.ErrProceed.
type Handler func(*Call) error

// Handlers are an engine's, by operation.
type Handlers map[syscalls.Operation]Handler

// Shared returns the handlers that need no more of an engine than its Parts. An engine may add its own.
func Shared() Handlers {
	return Handlers{
		syscalls.Open:            openat,
		syscalls.Stat:            fstatat,
		syscalls.Statx:           statx,
		syscalls.Statfs:          statfs,
		syscalls.Access:          faccessat,
		syscalls.Readlink:        readlinkat,
		syscalls.GetXattr:        getxattr,
		syscalls.ListXattr:       listxattr,
		syscalls.AddWatch:        addWatch,
		syscalls.NewWatcher:      newWatcher,
		syscalls.RemoveWatch:     removeWatch,
		syscalls.List:            getdents,
		syscalls.Mkdir:           mkdirat,
		syscalls.Mknod:           mknodat,
		syscalls.Unlink:          unlinkat,
		syscalls.Rename:          renameat,
		syscalls.Link:            linkat,
		syscalls.Symlink:         symlinkat,
		syscalls.Truncate:        truncate,
		syscalls.Chmod:           fchmodat,
		syscalls.Chown:           fchownat,
		syscalls.SetTimespecs:    utimensat,
		syscalls.SetTimevals:     futimesat,
		syscalls.SetUtimbuf:      utime,
		syscalls.SetXattr:        setxattr,
		syscalls.RemoveXattr:     removexattr,
		syscalls.Getcwd:          getcwd,
		syscalls.MuteSocket:      muteSocket,
		syscalls.Connect:         connect,
		syscalls.Bind:            bind,
		syscalls.Listen:          listen,
		syscalls.Accept:          accept,
		syscalls.SocketName:      getsockname,
		syscalls.PeerName:        getpeername,
		syscalls.PeerCredentials: peerCredentials,
		syscalls.SetAction:       setAction,
		syscalls.OnProcess:       onProcess,
		syscalls.SetGroup:        setpgid,
		syscalls.Kill:            kill,
		syscalls.PidfdSignal:     pidfdSendSignal,
		syscalls.Fcntl:           fcntl,
		syscalls.Ioctl:           ioctl,
		syscalls.Groups:          getgroups,
		syscalls.SocketPair:      datagramPair,
	}
}

// Parts are what the engine that has started a program brings to the service of its calls.
type Parts struct {
	Handlers   Handlers
	Translator Translator
	Family     *family.Family
	Network    *network.Gate
	// NamesByTCP says that the program has no UDP, and has to be told to ask its name server by TCP.
	NamesByTCP bool
}

// A Translator relates what the program sees to what this process sees. A program in namespaces has
// a /proc, terminals and process numbers of its own; one outside them must be kept from those of others.
type Translator interface {
	// RootPath returns what to put before a path in /proc or /dev/pts to reach the program's own.
	RootPath() string
	// NumbersInside returns the numbers of the caller's process and thread in the program's /proc.
	NumbersInside(caller *notify.Call) (pid, tid int)
	// OwnsProcess tells whether a number in the program's /proc is that of a process inside.
	OwnsProcess(caller *notify.Call, pid int) bool
	// ForegroundGroup returns this process's number for a group to which the program wants to give the terminal.
	// The error is notify.ErrProceed if the kernel can be left to do that.
	ForegroundGroup(group int) (int, error)

	// AddTerminal is told of the master of each pseudo-terminal that is opened for the program.
	AddTerminal(master int)
	// OwnsTerminal tells whether the pseudo-terminal of a number was made inside.
	OwnsTerminal(number int) bool

	// OpenStandIn opens what the program gets in place of scaffolding, or of a directory whose real listing would show too much.
	OpenStandIn(view *broker.View, file *broker.File, flags int) (int, error)
	// StandsFor returns the path inside that a stand-in is for, given its path outside.
	StandsFor(outside string) (inside string, isStandIn bool)
}

// A Service performs the calls of one program. Its exported fields must be set before Start.
type Service struct {
	Parts
	Namespace *broker.Namespace
	Adviser   *hints.Adviser
	// Inherited lists the descriptors that the program shares with processes outside. This process has them under the same numbers.
	Inherited []int
	// Log, if set, records every call that names a path.
	Log *broker.Log

	listener    *notify.Listener
	routes      [syscalls.Newest + 1]route // by the system call's number
	watchers    sync.Map                   // of *watcher, by the inode of the program's socket
	socketNames socketNames
	socketUsers socketUsers
	peerNames   socketNames // of the sockets that the gate may have turned to this process
	// firstForeground is the group that had the terminal before the program first changed that.
	firstForeground atomic.Uint32
	// hadForeground is what hasForeground found last.
	hadForeground atomic.Bool
}

// A route is a row of the table of system calls, with the engine's handler for it.
type route struct {
	name    string
	form    syscalls.Form
	handler Handler
}

// Start performs the calls that come on a seccomp listener, in the background.
func (s *Service) Start(listener int) {
	for _, row := range syscalls.Table(syscalls.Options{}) { // the options change only the rules
		s.routes[row.Number] = route{row.Name, row.Form, s.Handlers[row.Form.Operation]}
	}
	s.listener = notify.Serve(listener, s.newCall)
}

// Stop ends the service once the program's processes have ended, and takes the terminal back from them.
func (s *Service) Stop() {
	if s.listener != nil {
		s.listener.Stop()
		s.returnTerminal()
	}
}
