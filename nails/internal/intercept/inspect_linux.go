package intercept

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"nailgun/nails/internal/process"
)

// inspect describes a process that is stopped at its exec. The call's files help where its own cannot be had.
func inspect(pid int, path string, callFiles [3]*os.File) (exec Exec) {
	args, argsErr := os.ReadFile(procPath(pid, "cmdline"))
	env, envErr := os.ReadFile(procPath(pid, "environ"))
	status, statusErr := os.ReadFile(procPath(pid, "status"))
	dir, dirErr := os.Readlink(procPath(pid, "cwd"))
	umask, umaskErr := statusField(status, "Umask", 8)
	ignored, ignoredErr := statusField(status, "SigIgn", 16)
	exec.Program = process.Program{Path: path, Args: splitNul(args), Env: splitNul(env), Dir: dir, Umask: new(int(umask))}

	const ending = 1<<(syscall.SIGHUP-1) | 1<<(syscall.SIGINT-1) | 1<<(syscall.SIGTERM-1)
	switch err := errors.Join(argsErr, envErr, statusErr, dirErr, umaskErr, ignoredErr); {
	case err != nil || len(exec.Args) == 0:
		exec.Unusual = errors.New("the script's process cannot be read in /proc")
	case ignored&ending != 0:
		// A shell has its background commands ignore SIGINT, and those may outlive the call.
		exec.Unusual = errors.New("the script runs it in the background, or with signals ignored")
	case !slices.Equal(descriptorsOf(pid), []string{"0", "1", "2"}):
		exec.Unusual = errors.New("the script gives it other descriptors than 0, 1 and 2")
	case !hasOwnLimits(pid):
		exec.Unusual = errors.New("the script sets resource limits")
	default:
		exec.Files, exec.Unusual = borrowFiles(pid, callFiles)
	}
	return exec
}

func splitNul(list []byte) []string {
	items := strings.Split(string(list), "\x00")
	return items[:len(items)-1]
}

func statusField(status []byte, name string, base int) (uint64, error) {
	_, rest, _ := strings.Cut(string(status), "\n"+name+":\t")
	value, _, _ := strings.Cut(rest, "\n")
	return strconv.ParseUint(value, base, 64)
}

// descriptorsOf lists those of a process, less any that came to it from whoever started the server.
func descriptorsOf(pid int) (names []string) {
	entries, _ := os.ReadDir(procPath(pid, "fd"))
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); fd <= 2 || err != nil || flags&unix.FD_CLOEXEC != 0 {
			names = append(names, entry.Name())
		}
	}
	return names
}

// hasOwnLimits reports whether a process has the server's limits. That on open files does not count: a JVM raises it.
func hasOwnLimits(pid int) bool {
	for _, resource := range []int{unix.RLIMIT_AS, unix.RLIMIT_CPU, unix.RLIMIT_DATA, unix.RLIMIT_FSIZE, unix.RLIMIT_NPROC, unix.RLIMIT_STACK} {
		var ours, theirs unix.Rlimit
		if unix.Prlimit(0, resource, nil, &ours) != nil || unix.Prlimit(pid, resource, nil, &theirs) != nil || ours != theirs {
			return false
		}
	}
	return true
}

// borrowFiles duplicates the standard descriptors of a process. Containers often forbid that,
// and then it will do that they are still the call's own.
func borrowFiles(pid int, callFiles [3]*os.File) (files [3]*os.File, err error) {
	handle, openErr := unix.PidfdOpen(pid, 0)
	if openErr == nil {
		defer unix.Close(handle)
	}
	for fd := range files {
		duplicate, err := unix.PidfdGetfd(handle, fd, 0)
		if err != nil && isSameFile(procPath(pid, "fd/"+strconv.Itoa(fd)), callFiles[fd]) {
			duplicate, err = unix.FcntlInt(callFiles[fd].Fd(), unix.F_DUPFD_CLOEXEC, 0)
		}
		if err != nil {
			return files, fmt.Errorf("cannot take over a stream that the script redirects: %w", err)
		}
		files[fd] = os.NewFile(uintptr(duplicate), "stream")
	}
	return files, nil
}

func isSameFile(path string, file *os.File) bool {
	named, namedErr := os.Stat(path)
	open, openErr := file.Stat()
	return namedErr == nil && openErr == nil && os.SameFile(named, open)
}
