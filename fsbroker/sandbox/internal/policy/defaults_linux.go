package policy

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/pathname"
	"nailgun/internal/procfs"
)

// The default grants. Those that a system lacks are left out.
const (
	systemFiles = "/usr /bin /sbin /lib /lib32 /lib64 /libx32 /dev/random /dev/urandom"
	// packageFiles are what installing packages has made for the programs in /usr, which often has links to them.
	packageFiles = "/var/lib/dpkg /var/lib/rpm /var/lib/texmf /var/lib/ghc /var/lib/gems /var/lib/ghostscript /var/lib/aspell /var/lib/ispell " +
		"/var/lib/dictionaries-common /var/lib/xml-core /var/lib/sgml-base /var/cache/fontconfig /var/cache/man"
	publicFiles = "/etc /sys/devices/system/cpu /sys/devices/system/node /sys/fs/cgroup /sys/kernel/mm/transparent_hugepage"
	devices     = "/dev/null /dev/zero /dev/full /dev/tty /dev/ptmx"
	// resolverFile is in /etc, but is often a link to a file that is not.
	resolverFile = "/etc/resolv.conf"
)

// grants returns the user's grants, and behind them those that every program gets.
func (p *Policy) grants() []broker.Grant {
	grants := slices.Clone(p.Given)
	optional := func(access broker.Access, paths ...string) {
		for _, path := range paths {
			grants = append(grants, broker.Grant{Path: path, Access: access, Optional: true})
		}
	}
	for _, path := range p.Tmp {
		grants = append(grants, broker.Grant{Path: path, Access: broker.Private})
	}
	for _, path := range p.Protect {
		grants = append(grants, broker.Grant{Path: path, Access: broker.Protect})
	}
	grants = append(grants, broker.Grant{Path: p.Dir, Access: broker.Empty})
	if pwd, err := os.Getwd(); err == nil && pwd != p.Dir { // $PWD, which passes through links
		optional(broker.Empty, pwd)
	}
	if p.NoDefaults {
		return grants
	}
	optional(broker.Private, p.TempDirs()...)
	if cache := p.CacheDir(); cache != "" {
		optional(broker.Private, cache)
	}
	// An ng inside starts a server of its own there.
	if dir := p.Getenv("XDG_RUNTIME_DIR"); filepath.IsAbs(dir) && !slices.ContainsFunc(p.TempDirs(), func(temp string) bool { return pathname.Within(dir, temp) }) {
		optional(broker.Private, dir+"/nailgun")
	}
	optional(broker.ReadOnly, strings.Fields(systemFiles)...)
	optional(broker.ReadOnly, strings.Fields(packageFiles)...)
	optional(broker.Public, strings.Fields(publicFiles)...)
	if p.Net || p.Hosts {
		optional(broker.ReadOnly, resolverFile)
	}
	optional(broker.ReadWrite, strings.Fields(devices)...)
	optional(broker.ReadWrite, terminals()...)
	optional(broker.OwnTerminals, "/dev/pts")
	optional(broker.OwnProc, "/proc")
	return append(grants,
		broker.Grant{Path: "/proc/self/fd", At: "/dev/fd", Access: broker.Link},
		broker.Grant{Path: "/proc/self/fd/0", At: "/dev/stdin", Access: broker.Link},
		broker.Grant{Path: "/proc/self/fd/1", At: "/dev/stdout", Access: broker.Link},
		broker.Grant{Path: "/proc/self/fd/2", At: "/dev/stderr", Access: broker.Link},
	)
}

// TempDirs names the temporary directories, starting with the one that the program's environment prefers.
func (p *Policy) TempDirs() []string {
	dirs := []string{"/tmp", "/var/tmp", "/dev/shm"}
	if preferred := p.Getenv("TMPDIR"); filepath.IsAbs(preferred) {
		return slices.Insert(dirs, 0, preferred)
	}
	return dirs
}

// CacheDir names the user's cache directory, if the program's environment tells where it is.
func (p *Policy) CacheDir() string {
	if dir := p.Getenv("XDG_CACHE_HOME"); filepath.IsAbs(dir) {
		return dir
	}
	if home := p.Getenv("HOME"); filepath.IsAbs(home) {
		return home + "/.cache"
	}
	return ""
}

// terminals returns the paths of the terminals that the standard descriptors are open on.
func terminals() (paths []string) {
	for fd := range 3 {
		if _, err := unix.IoctlGetTermios(fd, unix.TCGETS); err != nil {
			continue
		}
		if path, err := os.Readlink(procfs.Self.DescriptorPath(fd)); err == nil {
			paths = append(paths, path)
		}
	}
	return paths
}
