package quick

import (
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// This file stands in for the parts of the standard library that allocate.

var (
	// text is where one string at a time is put together. What does not fit is dropped, and textSize is then its length.
	// A new socket takes that much at once.
	text     [128 << 10]byte
	textSize int
	// scratch is for what the kernel writes.
	scratch [unix.PathMax]byte
)

func startText() { textSize = 0 }

func add(parts ...string) {
	for _, part := range parts {
		textSize += copy(text[textSize:], part)
	}
}

func addNumber(number, base uint64) {
	if number >= base {
		addNumber(number/base, base)
	}
	add("0123456789abcdef"[number%base:][:1])
}

func decimal(digits []byte) (number int, ok bool) {
	for _, digit := range digits {
		if digit < '0' || digit > '9' {
			return 0, false
		}
		number = 10*number + int(digit-'0')
	}
	return number, len(digits) > 0
}

// A vector is the kernel's form of the arguments or the environment, without its final null.
type vector []*byte

func vectorAt(first **byte) vector {
	count := 0
	for unsafe.Slice(first, count+1)[count] != nil {
		count++
	}
	return unsafe.Slice(first, count)
}

// at returns an entry, or "" beyond the last.
func (v vector) at(i int) string {
	if i >= len(v) {
		return ""
	}
	return stringAt(v[i])
}

// get returns what follows a prefix in the first entry that has it, or "".
func (v vector) get(prefix string) string {
	for i := range v {
		if value, found := strings.CutPrefix(v.at(i), prefix); found {
			return value
		}
	}
	return ""
}

func stringAt(first *byte) string {
	size := 0
	for *(*byte)(unsafe.Add(unsafe.Pointer(first), size)) != 0 {
		size++
	}
	return unsafe.String(first, size)
}

// currentDir is AT_FDCWD as a system call takes it.
const currentDir = ^uintptr(-unix.AT_FDCWD - 1)

// open returns 0 if it fails. The standard streams are known to be open.
func open(path *byte, flags uintptr) int {
	fd, _, errno := syscall.RawSyscall(unix.SYS_OPENAT, currentDir, uintptr(unsafe.Pointer(path)), flags|unix.O_CLOEXEC)
	if errno != 0 {
		return 0
	}
	return int(fd)
}

// closeFD does nothing for 0.
func closeFD(fd int) {
	if fd != 0 {
		_, _, _ = syscall.RawSyscall(unix.SYS_CLOSE, uintptr(fd), 0, 0)
	}
}

// fcntl returns -1 if it fails.
func fcntl(fd int, command uintptr) int {
	result, _, _ := syscall.RawSyscall(unix.SYS_FCNTL, uintptr(fd), command, 0)
	return int(result)
}

func fstat(fd uintptr, stat *unix.Stat_t) bool {
	_, _, errno := syscall.RawSyscall(unix.SYS_FSTAT, fd, uintptr(unsafe.Pointer(stat)), 0)
	return errno == 0
}

func statx(path *byte, stat *unix.Statx_t) bool {
	_, _, errno := syscall.RawSyscall6(unix.SYS_STATX, currentDir, uintptr(unsafe.Pointer(path)), 0, unix.STATX_INO, uintptr(unsafe.Pointer(stat)), 0)
	return errno == 0
}
