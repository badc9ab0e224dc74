package quick

import (
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// connect returns a connection to the named socket, or else to the user's own, and the id of
// the process that listens. The descriptor is 0 unless that process is the user's.
func connect(named string, env vector) (fd, server int) {
	user, _, _ := syscall.RawSyscall(unix.SYS_GETEUID, 0, 0, 0)
	startText()
	// This is the rule of address.PerUser.
	switch runtimeDir, temp := env.get("XDG_RUNTIME_DIR="), env.get("TMPDIR="); {
	case named != "":
		add(named)
	case strings.HasPrefix(runtimeDir, "/"):
		add(runtimeDir, "/nailgun/ng.sock")
	default:
		if !strings.HasPrefix(temp, "/") {
			temp = "/tmp"
		}
		add(temp, "/nailgun-")
		addNumber(uint64(user), 10)
		add("/ng.sock")
	}
	address := struct {
		family uint16
		path   [108]byte
	}{family: unix.AF_UNIX}
	if textSize >= len(address.path) {
		return 0, 0
	}
	if copy(address.path[:], text[:textSize]); address.path[0] == '@' {
		address.path[0] = 0 // It is in the abstract namespace.
	}
	opened, _, errno := syscall.RawSyscall(unix.SYS_SOCKET, unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if errno != 0 {
		return 0, 0
	}
	peer, peerSize := unix.Ucred{}, uint32(unix.SizeofUcred)
	if _, _, errno = syscall.RawSyscall(unix.SYS_CONNECT, opened, uintptr(unsafe.Pointer(&address)), uintptr(2+textSize)); errno == 0 {
		_, _, errno = syscall.RawSyscall6(unix.SYS_GETSOCKOPT, opened, unix.SOL_SOCKET, unix.SO_PEERCRED, uintptr(unsafe.Pointer(&peer)), uintptr(unsafe.Pointer(&peerSize)), 0)
	}
	if errno != 0 || uintptr(peer.Uid) != user {
		closeFD(int(opened))
		return 0, 0
	}
	return int(opened), int(peer.Pid)
}

// isRunningTwin reports whether a process runs this very binary, and is not stopped. Descriptors that a
// server does not read would stay open in its queue. That this process may look also shows that it is in no Landlock domain of its own.
func isRunningTwin(pid int) bool {
	var theirs, ours unix.Statx_t
	if !statx(procPath(pid, "/exe"), &theirs) || !statx(unsafe.StringData("/proc/self/exe\x00"), &ours) ||
		theirs.Ino != ours.Ino || theirs.Dev_major != ours.Dev_major || theirs.Dev_minor != ours.Dev_minor {
		return false
	}
	fd := open(procPath(pid, "/stat"), unix.O_RDONLY)
	if fd == 0 {
		return false
	}
	// This holds the id, the name in brackets, the state, and then only numbers.
	var stat [64]byte
	_, _, _ = syscall.RawSyscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(&stat)), uintptr(len(stat)))
	closeFD(fd)
	line := unsafe.String(&stat[0], len(stat))
	state := line[max(strings.LastIndexByte(line, ')'), 0):]
	return strings.HasPrefix(state, ") S") || strings.HasPrefix(state, ") R")
}

func procPath(pid int, name string) *byte {
	startText()
	add("/proc/")
	addNumber(uint64(pid), 10)
	add(name, "\x00")
	return &text[0]
}
