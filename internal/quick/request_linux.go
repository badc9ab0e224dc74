package quick

import (
	"encoding/binary"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/internal/caller"
)

var (
	// extra holds the descriptors above 2 that go with the request.
	extra      [caller.MaxInherited + 1]int32
	extraCount int
	// terminal is the last of them, or 0 if the process has no terminal.
	terminal int
)

// compose writes the request into text, as package ngp encodes it. It reports false if that does not fit, or cannot be made.
func compose(line commandLine, env vector, own caller.Volatile) bool {
	if !listInherited() {
		return false
	}
	startText()
	for i := range line.args {
		addChunk('A', line.args.at(i))
	}
	announce(line, own)
	mask, _, _ := syscall.RawSyscall(unix.SYS_UMASK, 0, 0, 0)
	_, _, _ = syscall.RawSyscall(unix.SYS_UMASK, mask, 0, 0)
	addNumberVariable("NAILGUN_UMASK=", uint64(mask), 8)
	group, _, _ := syscall.RawSyscall(unix.SYS_GETPGID, 0, 0, 0)
	addNumberVariable("NAILGUN_GROUP=", uint64(group), 10)
	addChunk('E', "NAILGUN_FILESEPARATOR=/")
	addChunk('E', "NAILGUN_PATHSEPARATOR=:")
	for fd, name := range [...]string{"NAILGUN_TTY_0=", "NAILGUN_TTY_1=", "NAILGUN_TTY_2="} {
		var modes unix.Termios
		isTerminal := uint64(0)
		if _, _, errno := syscall.RawSyscall(unix.SYS_IOCTL, uintptr(fd), unix.TCGETS, uintptr(unsafe.Pointer(&modes))); errno == 0 {
			isTerminal = 1
		}
		addNumberVariable(name, isTerminal, 10)
	}
	for i := range env {
		if entry := env.at(i); entry != "" { // as in os.Environ
			addChunk('E', entry)
		}
	}
	size, _, errno := syscall.RawSyscall(unix.SYS_GETCWD, uintptr(unsafe.Pointer(&scratch)), uintptr(len(scratch)), 0)
	if errno != 0 || scratch[0] != '/' {
		return false
	}
	addChunk('D', unsafe.String(&scratch[0], size-1))
	addChunk('C', line.command)
	return textSize < len(text)
}

// announce adds the variable that holds the request's flags, and the words of a [caller.Announcement].
func announce(line commandLine, own caller.Volatile) {
	start := beginChunk('E')
	add("NAILGUN_EXTENSIONS=1,retries,in-place,lets-go,", caller.VolatileWord)
	for _, number := range [...]uint64{own.Ignored, own.Blocked, own.OpenFiles} {
		add(":")
		addNumber(number, 16)
	}
	var in, out, errOut unix.Stat_t
	if fstat(1, &out) && fstat(2, &errOut) && out.Dev == errOut.Dev && out.Ino == errOut.Ino {
		add(",merged")
	}
	if fcntl(0, unix.F_GETFL)&unix.O_ACCMODE == unix.O_WRONLY || fstat(0, &in) && in.Mode&unix.S_IFMT == unix.S_IFDIR {
		add(",no-stdin")
	}
	if line.socket != "" {
		add(",intercepted")
	}
	for _, fd := range extra[:extraCount] {
		add(",fd=")
		addNumber(uint64(fd), 10)
	}
	if terminal = open(unsafe.StringData("/dev/tty\x00"), unix.O_RDWR|unix.O_NONBLOCK); terminal != 0 {
		add(",tty")
		extra[extraCount] = int32(terminal)
		extraCount++
	}
	endChunk(start)
}

// listInherited collects the descriptors above 2 that a program would get from this process. It reports false if they are too many.
func listInherited() bool {
	dir := open(unsafe.StringData("/proc/self/fd\x00"), unix.O_RDONLY|unix.O_DIRECTORY)
	if dir == 0 {
		return false
	}
	size, _, errno := syscall.RawSyscall(unix.SYS_GETDENTS64, uintptr(dir), uintptr(unsafe.Pointer(&scratch)), uintptr(len(scratch)))
	closeFD(dir)
	// So many fit in one go that the loop below would give up first.
	const lengthAt, nameAt = 16, 19
	for at := 0; errno == 0 && at < int(size); at += int(binary.NativeEndian.Uint16(scratch[at+lengthAt:])) {
		name := stringAt(&scratch[at+nameAt])
		if fd, isNumber := decimal(scratch[at+nameAt:][:len(name)]); isNumber && fd > 2 && fcntl(fd, unix.F_GETFD) == 0 {
			if extraCount == caller.MaxInherited {
				return false
			}
			extra[extraCount] = int32(fd)
			extraCount++
		}
	}
	return errno == 0
}

func beginChunk(kind byte) (start int) {
	start = textSize
	add("\x00\x00\x00\x00", unsafe.String(&kind, 1))
	return start
}

func endChunk(start int) {
	if textSize < len(text) {
		binary.BigEndian.PutUint32(text[start:], uint32(textSize-start-5))
	}
}

func addChunk(kind byte, payload string) {
	start := beginChunk(kind)
	add(payload)
	endChunk(start)
}

func addNumberVariable(name string, value, base uint64) {
	start := beginChunk('E')
	add(name)
	addNumber(value, base)
	endChunk(start)
}

// send writes the request with its descriptors. If that fails, it sees to it that the server hangs up, and so begins nothing.
func send(fd int) {
	request, streams := text[:textSize], [...]int32{0, 1, 2}
	// A server takes the first batch only if it is three.
	sent := extraCount == 0 && sendWith(fd, request, streams[:]) ||
		extraCount > 0 && sendWith(fd, request[:1], streams[:]) && sendWith(fd, request[1:], extra[:extraCount])
	if !sent {
		_, _, _ = syscall.RawSyscall(unix.SYS_SHUTDOWN, uintptr(fd), unix.SHUT_WR, 0)
	}
}

func sendWith(fd int, data []byte, fds []int32) bool {
	var rights struct {
		unix.Cmsghdr
		fds [len(extra)]int32
	}
	rights.Level, rights.Type, rights.Len = unix.SOL_SOCKET, unix.SCM_RIGHTS, uint64(unix.SizeofCmsghdr+4*copy(rights.fds[:], fds))
	part := unix.Iovec{Base: &data[0], Len: uint64(len(data))}
	message := unix.Msghdr{Iov: &part, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&rights)), Controllen: rights.Len}
	size, _, errno := syscall.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
	return errno == 0 && int(size) == len(data)
}
