package mounts

import (
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/pathname"
)

// In a user namespace root's files seem to be nobody's, and ssh refuses to start if a file that its settings
// include belongs neither to root nor to its user. So each such file is covered by a copy, which is the user's.
const sshDir = "/etc/ssh"

// sshIncludes adds to found, by its real path, the content of each file of root's that a file of ssh's settings includes.
func sshIncludes(settings []byte, found map[string][]byte) {
	for line := range strings.Lines(string(settings)) {
		words := strings.Fields(strings.Replace(line, "=", " ", 1))
		if len(words) < 2 || !strings.EqualFold(words[0], "include") {
			continue
		}
		for _, pattern := range words[1:] {
			if pattern = strings.Trim(pattern, `"`); !filepath.IsAbs(pattern) {
				pattern = sshDir + "/" + pattern
			}
			names, _ := filepath.Glob(pattern)
			for _, name := range names {
				name = pathname.Real(name)
				if _, known := found[name]; known || !isPublicFileOfRoot(name) {
					continue
				}
				if content, err := os.ReadFile(name); err == nil {
					found[name] = content
					sshIncludes(content, found)
				}
			}
		}
	}
}

func isPublicFileOfRoot(name string) bool {
	var stat unix.Stat_t
	return unix.Lstat(name, &stat) == nil && stat.Uid == 0 && stat.Mode&(unix.S_IFMT|unix.S_IROTH|unix.S_IWOTH|unix.S_IWGRP) == unix.S_IFREG|unix.S_IROTH
}

// mountOwnCopies puts the copies in place, where a default grant shows their originals.
func (b builder) mountOwnCopies() {
	const scratch = ".own-copy"
	if os.Geteuid() == 0 {
		return
	}
	settings, _ := os.ReadFile(sshDir + "/ssh_config")
	included := map[string][]byte{}
	sshIncludes(settings, included)
	for name, content := range included {
		if !b.showsByDefault(name) {
			continue
		}
		file := b.Add("copy "+name, unix.SYS_OPENAT, unix.AT_FDCWD, scratch, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o644)
		b.Add("copy "+name, unix.SYS_WRITE, file, &append(content, 0)[0], len(content))
		b.Add("close a descriptor", unix.SYS_CLOSE, file)
		mount := b.clone(scratch, readOnlyMount)
		// A directory on the way may have been covered.
		b.Add("cover "+name, unix.SYS_MOVE_MOUNT, mount, "", unix.AT_FDCWD, name[1:], unix.MOVE_MOUNT_F_EMPTY_PATH).Tolerate(unix.ENOENT)
		b.Add("remove a copy", unix.SYS_UNLINKAT, unix.AT_FDCWD, scratch, 0)
	}
}

// showsByDefault tells whether the deepest grant of a file is a default one for reading.
func (t *tree) showsByDefault(name string) bool {
	if _, found := t.point(name); found {
		return false
	}
	for p := range t.above(name) {
		if p.Access != broker.Empty {
			return p.Optional && (p.Access == broker.Public || p.Access == broker.ReadOnly)
		}
	}
	return false
}
