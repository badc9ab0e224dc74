package sandbox

import (
	"errors"
	"os"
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

// A program is the command to confine, with what it inherits.
type program struct {
	path      string
	argv, env []string
	umask     int
	inherit   []int // the descriptors that it gets beyond 0 to 2
}

func (s *Sandbox) getenv(name string) string {
	value, _ := confine.Lookup(s.config.Env, name)
	return value
}

// environment adds the connection to the program's variables, and points TMPDIR at a directory that is writable inside.
func (s *Sandbox) environment(comm int) []string {
	env := confine.Set(s.config.Env, fsop.EnvFD+"="+strconv.Itoa(comm))
	if s.config.NoDefaults {
		return env
	}
	for _, dir := range s.tempDirs() {
		if s.ns.Writable(dir) {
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
			fd, err := strconv.Atoi(strings.TrimSuffix(rest, strings.TrimLeft(rest, "0123456789")))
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

// lookPath searches PATH as a shell inside would.
func (s *Sandbox) lookPath(command string) (string, error) {
	search, ok := confine.Lookup(s.config.Env, "PATH")
	if !ok {
		search = defaultPath
	}
	view := broker.View{Namespace: s.ns, Refused: func(path string, _ broker.Access) { s.refusals.add(path, toExecute) }}
	cwd, err := view.Lookup(nil, s.cwd, true)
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
		if err = unix.EISDIR; !file.IsDir() {
			err = view.Access(file, unix.X_OK)
		}
		if file.Close(); err == nil {
			return path, nil
		}
		if errors.Is(err, unix.EACCES) {
			failure = unix.EACCES
		}
	}
	return "", failure
}

// PassedOver returns the program that Run's command stands for outside, if that was not granted and Run has found another.
func (s *Sandbox) PassedOver(command string) (outside, inside string) {
	outside, err := lookup.Find(command, s.getenv("PATH"), s.cwd)
	file := func(path string) string { return pathname.Real(lookup.Abs(s.cwd, path)) }
	if err != nil || s.found == "" || file(outside) == file(s.found) || lookup.LeadsToSelf(s.found) {
		return "", ""
	}
	return outside, s.found
}

// keptCapabilities returns the capabilities that the program keeps. The kernel itself checks the modes
// for chdir and execve, so root needs CAP_DAC_OVERRIDE to use another user's tree that it was granted.
func (s *Sandbox) keptCapabilities() uint32 {
	var held [2]unix.CapUserData
	if os.Geteuid() != 0 || unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &held[0]) != nil {
		return 0
	}
	if slices.ContainsFunc(s.ns.Grants(), func(grant broker.Grant) bool {
		return !grant.Optional && grant.Access <= broker.Empty && involvesOtherUser(grant.Path)
	}) {
		return held[0].Effective & (1 << unix.CAP_DAC_OVERRIDE)
	}
	return 0
}

// involvesOtherUser tells whether a user other than root owns a path, a directory above it, or one of its entries.
func involvesOtherUser(path string) bool {
	foreign := func(path string) bool {
		var stat unix.Stat_t
		return unix.Lstat(path, &stat) == nil && stat.Uid != 0
	}
	for above := path; above != ""; above = above[:strings.LastIndexByte(above, '/')] {
		if foreign(above) {
			return true
		}
	}
	entries, _ := os.ReadDir(path)
	return slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return foreign(path + "/" + entry.Name()) })
}
