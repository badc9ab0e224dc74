package quick

import (
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/internal/caller"
	"nailgun/internal/inherited"
	"nailgun/internal/lookup"
	"nailgun/internal/relay"
)

const (
	// A call that lasts longer than patience is left to the client, which has the timers. The runtime then starts beside the program.
	patience = 50_000_000 // nanoseconds
	// leastFileLimit leaves the client all the descriptors that it needs to go on.
	leastFileLimit = 256
)

// The call that has been sent. The socket is 0 if there is none.
var socket int

// Begun returns, once, the socket of a call whose request has been sent. The client must see that call to its end.
func Begun() (fd int, ok bool) {
	fd, socket = socket, 0
	return fd, fd != 0
}

// Call makes the call that a process's arguments ask for, if it is the usual one. The
// pointers are the kernel's: the arguments, a null, the environment, and another null.
func Call(argv **byte) {
	args := vectorAt(argv)
	env := vectorAt((**byte)(unsafe.Add(unsafe.Pointer(argv), (len(args)+1)*int(unsafe.Sizeof(argv)))))
	line, usual := readCommandLine(args)
	if !usual || !isUsualEnvironment(env) {
		return
	}
	var own caller.Volatile
	var limit unix.Rlimit
	own.Ignored, own.Blocked = inherited.Signals()
	_, _, _ = syscall.RawSyscall6(unix.SYS_PRLIMIT64, 0, unix.RLIMIT_NOFILE, 0, uintptr(unsafe.Pointer(&limit)), 0, 0)
	own.OpenFiles = limit.Cur
	if inherited.ClosedStream() || own.OpenFiles < leastFileLimit || holdsPassedSignal(own.Ignored|own.Blocked) {
		return
	}
	fd, server := connect(line.socket, env)
	if fd == 0 {
		return
	}
	if !isRunningTwin(server) || !compose(line, env, own) || !relay.CatchEarly(caller.PassedSignals[:]) {
		closeFD(fd)
		closeFD(terminal)
		return
	}
	// Under Yama, the server can trace what this process executes only with this permission.
	_, _, _ = syscall.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_PTRACER, uintptr(server), 0)
	send(fd)
	closeFD(terminal)
	if code, ok := awaitPlainEnd(fd); ok {
		relay.EndEarly()
		_, _, _ = syscall.RawSyscall(unix.SYS_EXIT_GROUP, uintptr(code), 0, 0)
	}
	socket = fd
}

// holdsPassedSignal reports whether a set holds a signal that ng passes on. If such a one is ignored, the server says when to catch it.
func holdsPassedSignal(set uint64) bool {
	for _, sig := range &caller.PassedSignals {
		if set&(1<<(sig-1)) != 0 {
			return true
		}
	}
	return false
}

// A commandLine is what the arguments of ng mean.
type commandLine struct {
	command string
	args    vector
	// socket is set for a tool that a followed program was about to execute.
	socket string
}

// readCommandLine does, for the usual cases, what applets.Main and the client's parser do.
func readCommandLine(args vector) (line commandLine, usual bool) {
	name := args.at(0)
	name = name[strings.LastIndexByte(name, '/')+1:]
	switch isOwn := lookup.IsOwnName(name); {
	case isOwn && args.at(1) == caller.InterceptedFlag && len(args) > 4:
		return commandLine{socket: args.at(2), command: args.at(3), args: args[4:]}, args.at(2) != ""
	case isOwn || name == "fsbroker" || name == "":
		return line, false
	case name != "ng" && name != "ng-nailgun":
		line = commandLine{command: name, args: args[1:]}
	case len(args) < 2 || strings.HasPrefix(args.at(1), "-"):
		return line, false
	default:
		line = commandLine{command: args.at(1), args: args[2:]}
	}
	for i := range line.args {
		if strings.HasPrefix(line.args.at(i), "--nailgun-") {
			return line, false
		}
	}
	return line, line.command != "ng-stop" // That is for all the user's servers.
}

// isUsualEnvironment reports whether no variable is meant for nailgun.
func isUsualEnvironment(env vector) bool {
	for i := range env {
		if strings.HasPrefix(env.at(i), "NAILGUN_") {
			return false
		}
	}
	return true
}

// awaitPlainEnd returns the exit code of a call that ends within patience, with no signal and nothing else for ng to do.
func awaitPlainEnd(fd int) (code int, ok bool) {
	// The server closes its direction after the exit code.
	awaited := [2]unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}, {Fd: int32(relay.EarlySignals()), Events: unix.POLLIN}}
	limit := unix.Timespec{Nsec: patience}
	_, _, _ = syscall.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&awaited)), uintptr(len(awaited)), uintptr(unsafe.Pointer(&limit)), 0, 0, 0)
	var answer [32]byte
	size, _, errno := syscall.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&answer)), uintptr(len(answer)), unix.MSG_PEEK, 0, 0)
	const begun, headerSize = "\x00\x00\x00\x00B", 5
	if errno != 0 || int(size) <= 2*headerSize {
		return 0, false
	}
	exit := answer[headerSize:size]
	if unsafe.String(&answer[0], headerSize+3) != begun+"\x00\x00\x00" || int(exit[3]) != len(exit)-headerSize || exit[4] != 'X' {
		return 0, false
	}
	return decimal(exit[headerSize:])
}
