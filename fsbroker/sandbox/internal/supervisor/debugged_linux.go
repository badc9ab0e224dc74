package supervisor

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/brokered"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/internal/procfs"
)

// A process has one tracer at most, so the execve of one that a debugger is starting cannot be redirected. Such a process
// is about to lose its memory, though, so the path that it has given is overwritten there with that of a descriptor.

// isBeingDebugged tells whether the caller has a tracer inside, and shares its memory with no thread or parent.
func isBeingDebugged(c *brokered.Call) bool {
	const compareMemory = 1 // KCMP_VM
	status := procfs.Of(c.TID).Status()
	tracer, _ := status.Number("TracerPid", 10)
	if tracer == 0 || status.Text("Threads") != "1" {
		return false
	}
	parent, _ := status.Number("PPid", 10)
	order, _, errno := unix.Syscall6(unix.SYS_KCMP, uintptr(c.TID), uintptr(parent), compareMemory, 0, 0, 0)
	return errno == 0 && order != 0
}

// execForDebugger has the kernel execute a descriptor, which it takes over, in place of the path that the caller has given.
func execForDebugger(c *brokered.Call, given string, fd int) error {
	if err := c.Inject(fd, true); err != nil {
		return err
	}
	short := "/dev/fd/" + strconv.Itoa(c.Result)
	if len(short) > len(given) || keepFirstArgument(c, given) != nil || c.Write(c.Args[1], []byte(short+"\x00")) != nil {
		return unix.EPERM
	}
	return notify.ErrProceed
}

// keepFirstArgument moves argv[0] to the unused part of the caller's stack, if it is the very string of the path.
func keepFirstArgument(c *brokered.Call, path string) error {
	const redZone = 128
	var first uint64
	if err := c.Read(c.Args[2], notify.BytesOf(&first)); err != nil || first != c.Args[1] {
		return err
	}
	fields := strings.Fields(procfs.Of(c.TID).Read("syscall")) // the stack pointer is the last but one
	if len(fields) < 2 {
		return unix.EPERM
	}
	stack, err := strconv.ParseUint(fields[len(fields)-2], 0, 64)
	if err != nil {
		return err
	}
	first = stack - redZone - uint64(len(path)) - 1
	if err := c.Write(first, []byte(path+"\x00")); err != nil {
		return err
	}
	return c.Write(c.Args[2], notify.BytesOf(&first))
}
