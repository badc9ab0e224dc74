package sandbox

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

// The default grants. Those that a system lacks are left out.
const (
	systemFiles = `/usr /bin /sbin /lib /lib32 /lib64 /libx32
		/etc/alternatives /etc/ld.so.cache /etc/ld.so.conf /etc/ld.so.conf.d /etc/os-release /etc/debian_version
		/etc/passwd /etc/group /etc/nsswitch.conf /etc/localtime /etc/timezone /etc/locale.alias
		/etc/terminfo /etc/inputrc /etc/mime.types /etc/fonts /etc/protocols /etc/services
		/etc/ssl/certs /etc/ssl/openssl.cnf /etc/pki/tls/certs /etc/pki/ca-trust /etc/crypto-policies
		/dev/random /dev/urandom /proc/cpuinfo /proc/meminfo /proc/filesystems /sys/devices/system/cpu`
	networkFiles = "/etc/hosts /etc/resolv.conf /etc/host.conf /etc/gai.conf"
	devices      = "/dev/null /dev/zero /dev/full /dev/tty"
)

// grants returns the user's grants, and behind them those that every program gets.
func (s *Sandbox) grants() []broker.Grant {
	grants := append([]broker.Grant{}, s.config.Grants...)
	optional := func(access broker.Access, paths ...string) {
		for _, path := range paths {
			grants = append(grants, broker.Grant{Path: path, Access: access, Optional: true})
		}
	}
	grants = append(grants, broker.Grant{Path: s.cwd, Access: broker.Empty})
	if pwd, err := os.Getwd(); err == nil && pwd != s.cwd { // $PWD, which passes through links
		optional(broker.Empty, pwd)
	}
	// A program that walked into the mirror would take its entries for the files that they stand for.
	grants = append(grants, broker.Grant{Path: s.private.path, Access: broker.Hide})
	if s.config.NoDefaults {
		return grants
	}
	optional(broker.ReadOnly, strings.Fields(systemFiles)...)
	optional(broker.ReadOnly, runtimeSettings()...)
	if s.config.Net {
		optional(broker.ReadOnly, strings.Fields(networkFiles)...)
	}
	optional(broker.ReadWrite, strings.Fields(devices)...)
	optional(broker.Empty, javaTmp)
	optional(broker.ReadWrite, terminals()...)
	return append(grants,
		broker.Grant{Path: s.private.tmp(), Access: broker.ReadWrite},
		broker.Grant{Path: s.private.tmp(), At: "/dev/shm", Access: broker.ReadWrite, Optional: true},
		broker.Grant{Path: "/proc", Access: broker.OwnProc},
		broker.Grant{Path: "self/mounts", At: "/proc/mounts", Access: broker.Link},
		broker.Grant{Path: "/proc/self/fd", At: "/dev/fd", Access: broker.Link},
		broker.Grant{Path: "/proc/self/fd/0", At: "/dev/stdin", Access: broker.Link},
		broker.Grant{Path: "/proc/self/fd/1", At: "/dev/stdout", Access: broker.Link},
		broker.Grant{Path: "/proc/self/fd/2", At: "/dev/stderr", Access: broker.Link},
	)
}

// runtimeSettings finds the directories of /etc that installed Java and Python runtimes link to.
func runtimeSettings() (dirs []string) {
	etc, err := os.Open("/etc")
	if err != nil {
		return nil
	}
	defer etc.Close()
	names, _ := etc.Readdirnames(0)
	for _, name := range names {
		if strings.HasPrefix(name, "java") || strings.HasPrefix(name, "python") {
			dirs = append(dirs, filepath.Join("/etc", name))
		}
	}
	return dirs
}

// terminals names those that the standard descriptors are open on.
func terminals() (paths []string) {
	for fd := range 3 {
		if _, err := unix.IoctlGetTermios(fd, unix.TCGETS); err != nil {
			continue
		}
		if path, err := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd)); err == nil {
			paths = append(paths, path)
		}
	}
	return paths
}
