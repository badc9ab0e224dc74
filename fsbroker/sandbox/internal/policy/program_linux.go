package policy

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/confine"
	"nailgun/internal/lookup"
	"nailgun/internal/pathname"
	"nailgun/protocol/fsop"
)

// defaultPath is searched for a command when PATH is not set.
const defaultPath = "/usr/local/bin:/usr/bin:/bin"

// Getenv returns a variable of the program's environment.
func (p *Policy) Getenv(name string) string {
	value, _ := confine.Lookup(p.Env, name)
	return value
}

// Environment returns the program's variables. They name comm, its connection to the broker, and TMPDIR
// names a directory that is writable inside.
func (p *Policy) Environment(comm int) []string {
	env := confine.Set(p.Env, fsop.EnvFD+"="+strconv.Itoa(comm))
	if p.NoDefaults {
		return env
	}
	for _, dir := range p.TempDirs() {
		if p.Namespace.Writable(dir) {
			return confine.Set(env, "TMPDIR="+dir)
		}
	}
	return env
}

// namedDescriptors returns the descriptors beyond 0 to 2 that this process inherited and that
// the arguments name, as a shell's process substitution does.
func namedDescriptors(args []string) (fds []int) {
	for _, arg := range args {
		for _, rest := range strings.Split(strings.ReplaceAll(arg, "/proc/self/fd/", "/dev/fd/"), "/dev/fd/")[1:] {
			afterDigits := strings.TrimLeft(rest, "0123456789")
			fd, err := strconv.Atoi(strings.TrimSuffix(rest, afterDigits))
			if err != nil || fd < 3 || slices.Contains(fds, fd) {
				continue
			}
			// Whatever this process opened itself is closed on exec.
			if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 {
				fds = append(fds, fd)
			}
		}
	}
	return fds
}

// LookPath searches PATH as a shell inside would. It tells refused of each path that it could not try for want of a grant.
func (p *Policy) LookPath(command string, refused func(path string)) (string, error) {
	search, ok := confine.Lookup(p.Env, "PATH")
	if !ok {
		search = defaultPath
	}
	view := broker.View{Namespace: p.Namespace, Refused: func(path string, _ broker.Access) { refused(path) }}
	cwd, err := view.Lookup(nil, p.Dir, true)
	if err != nil {
		return "", err
	}
	defer cwd.Close()
	if strings.Contains(command, "/") {
		file, _ := view.Lookup(cwd, command, true) // for the sake of a hint; execve tells the error
		file.Close()
		return command, nil
	}
	failure := unix.ENOENT
	for dir := range strings.SplitSeq(search, ":") {
		path := command
		if dir != "" {
			path = dir + "/" + command
		}
		file, err := view.Lookup(cwd, path, true)
		if err != nil {
			continue
		}
		if file.IsDir() {
			file.Close()
			continue
		}
		err = view.Access(file, unix.X_OK)
		file.Close()
		if err == nil {
			return path, nil
		}
		if errors.Is(err, unix.EACCES) {
			failure = unix.EACCES
		}
	}
	return "", failure
}

// PassedOver returns the program that a command stands for outside, if that is another than the one which LookPath has found.
func (p *Policy) PassedOver(command, found string) (outside string, differs bool) {
	outside, err := lookup.Find(command, p.Getenv("PATH"), p.Dir)
	file := func(path string) string { return pathname.Real(lookup.Abs(p.Dir, path)) }
	if err != nil || found == "" || file(outside) == file(found) || lookup.LeadsToSelf(found) {
		return "", false
	}
	return outside, true
}
