package intercept

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"strings"
	"unsafe"

	"nailgun/internal/procfs"

	"golang.org/x/sys/unix"
)

// An execution locates, in the memory of a process that is stopped at its exec, the arguments of that system call.
type execution struct {
	entry           uintptr // where a system call instruction is, once the process is taken over
	path, args, env uintptr
}

const wordSize = 8

func findExecution(pid int) (e execution, ok bool) {
	_, stack, err := entryAndStack(pid)
	e, ok = executionAt(pid, stack)
	return e, ok && err == nil
}

// executionAt is findExecution, given the stack pointer with which the program began.
func executionAt(pid int, stack uintptr) (e execution, ok bool) {
	const execFileName = 31 // AT_EXECFN
	auxv, args := []byte(procfs.Of(pid).Read("auxv")), procfs.Of(pid).Args()
	for ; len(auxv) >= 2*wordSize; auxv = auxv[2*wordSize:] {
		if binary.NativeEndian.Uint64(auxv) == execFileName {
			e.path = uintptr(binary.NativeEndian.Uint64(auxv[wordSize:]))
		}
	}
	// A new stack holds the number of arguments, their pointers and a null, and then the environment's.
	e.args, e.env = stack+wordSize, stack+wordSize*uintptr(len(args)+2)
	return e, e.path != 0 && len(args) > 0
}

// prepare has the process make the exec once it is let go.
func (e execution) prepare(pid int) error {
	return prepareSystemCall(pid, e.entry, unix.SYS_EXECVE, e.path, e.args, e.env)
}

// executeAgain makes a process that is stopped at its exec repeat it once it is let go, this time with the
// privileges of its program. If that cannot be arranged, the program runs without them.
func executeAgain(pid int) {
	if e, ok := findExecution(pid); ok {
		var err error
		if e.entry, err = takeOver(pid); err == nil {
			_ = e.prepare(pid)
		}
	}
}

// executeUnreadableAgain is executeAgain for a program that its user may execute but not read. The kernel keeps a tracer
// from the memory of such a process, and so from the arguments to repeat, until the process itself allows that. So the
// process is run up to its first system call, and is made to give that permission instead.
func executeUnreadableAgain(pid int) {
	_, stack, err := entryAndStack(pid)
	var entry uintptr
	for _, step := range []func() error{
		func() error { return stepToSystemCall(pid) }, // the end of the exec
		func() error { return stepToSystemCall(pid) },
		func() (err error) {
			entry, err = skipSystemCall(pid)
			return err
		},
		func() error { return stepToSystemCall(pid) },
		func() error { return prepareSystemCall(pid, entry, unix.SYS_PRCTL, unix.PR_SET_DUMPABLE, 1, 0) },
		func() error { return stepToSystemCall(pid) },
		func() error { return stepToSystemCall(pid) },
	} {
		if err == nil {
			err = step()
		}
	}
	if entry == 0 {
		return // It is as it was, and runs without privileges.
	}
	e, found := executionAt(pid, stack)
	e.entry = entry
	if _, pokeErr := unix.PtracePokeText(pid, entry, []byte(systemCallInstruction)); err != nil || pokeErr != nil || !found || e.prepare(pid) != nil {
		_ = unix.Kill(pid, unix.SIGKILL) // It has lost a system call, and must not run on as if it had not.
	}
}

// substitute makes a process that is stopped at its exec execute another program in the place of its own. That gets
// the given words, the path of the first program, and then its arguments. It returns the exec to repeat if that fails.
func substitute(pid int, path string, words []string) (original execution, ok bool) {
	// Go's runtime would open /dev/null in the place of a closed stream.
	for fd := range 3 {
		if _, err := os.Lstat(procfs.Of(pid).DescriptorPath(fd)); err != nil {
			return original, false
		}
	}
	memory, err := os.OpenFile(procfs.Of(pid).Path("mem"), os.O_RDWR, 0)
	if err != nil {
		return original, false
	}
	defer memory.Close()
	if original, ok = findExecution(pid); !ok {
		return original, false
	}
	if !namesExecutable(pid, memory, original.path) {
		// After a #! line the path is the script's, and the first argument is its interpreter's.
		var first [wordSize]byte
		_, _ = memory.ReadAt(first[:], int64(original.args))
		if original.path = uintptr(binary.NativeEndian.Uint64(first[:])); !namesExecutable(pid, memory, original.path) {
			return original, false
		}
	}
	if original.entry, err = takeOver(pid); err != nil {
		return original, false
	}

	// The new pointers go right below the old ones, and their strings below those.
	text := []byte(strings.Join(slices.Concat([]string{path}, words), "\x00") + "\x00")
	replaced := original
	replaced.args -= uintptr(len(words)+1) * wordSize
	replaced.path = replaced.args - uintptr(len(text))
	next := replaced.path + uintptr(len(path)+1)
	for _, word := range words {
		text = binary.NativeEndian.AppendUint64(text, uint64(next))
		next += uintptr(len(word) + 1)
	}
	if _, err := memory.WriteAt(binary.NativeEndian.AppendUint64(text, uint64(original.path)), int64(replaced.path)); err != nil {
		replaced = original
	}
	return original, replaced.prepare(pid) == nil
}

// namesExecutable reports whether the string at an address of a process is a path of its program.
func namesExecutable(pid int, memory *os.File, address uintptr) bool {
	text := make([]byte, unix.PathMax)
	n, _ := memory.ReadAt(text, int64(address))
	path, _, _ := strings.Cut(string(text[:n]), "\x00")
	// Such a path may lead through a descriptor that the exec has closed.
	if strings.HasPrefix(path, "/dev/") || strings.HasPrefix(path, "/proc/") {
		return false
	}
	if !strings.HasPrefix(path, "/") {
		path = procfs.Of(pid).Path("cwd/" + path)
	}
	named, namedErr := os.Stat(path)
	running, runningErr := os.Stat(procfs.Of(pid).Path("exe"))
	return namedErr == nil && runningErr == nil && os.SameFile(named, running)
}

// takeOver brings a process from its exec stop to the end of that system call, where its registers are its
// own, and puts a system call instruction in the place of its first. It returns that place.
func takeOver(pid int) (entry uintptr, err error) {
	if err = stepToSystemCall(pid); err == nil {
		entry, _, err = entryAndStack(pid)
	}
	if err == nil {
		_, err = unix.PtracePokeText(pid, entry, []byte(systemCallInstruction))
	}
	return entry, err
}

// stepToSystemCall runs a stopped process up to the next beginning or end of a system call. Signals on the way are delivered.
func stepToSystemCall(pid int) error {
	for sig := 0; ; {
		if err := unix.PtraceSyscall(pid, sig); err != nil {
			return err
		}
		// The tracer's loop must still get the status of a process that was killed meanwhile.
		for errors.Is(unix.Waitid(unix.P_PID, pid, new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT|unix.WALL, nil), unix.EINTR) {
			continue
		}
		var info unix.Siginfo
		if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, unix.PTRACE_GETSIGINFO, uintptr(pid), 0, uintptr(unsafe.Pointer(&info)), 0, 0); errno != 0 {
			return errno
		}
		const atSystemCall = int32(unix.SIGTRAP) | 0x80
		if info.Signo == int32(unix.SIGTRAP) && info.Code == atSystemCall {
			return nil
		}
		sig = int(info.Signo)
		if info.Code>>8 == unix.PTRACE_EVENT_STOP {
			sig = 0
		}
	}
}
