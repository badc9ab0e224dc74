package cache

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

const (
	// unusedLimit is how long an entry stays without a use. Releases that are installed side by side share
	// the cache, so only use tells whether some release still wants an entry.
	unusedLimit = 7 * 24 * time.Hour
	// buildLimit is the age at which a build that nobody has locked counts as killed.
	// Earlier releases lock none of theirs, which take some seconds.
	buildLimit = time.Minute
)

// Sweep removes the entries that nobody has used for a week, and what killed builds have left.
// It looks only at names that start with a runtime's name and a dash, such as "java-".
func (c Cache) Sweep(runtimes ...string) {
	entries, _ := os.ReadDir(string(c))
	for _, entry := range entries {
		for _, runtime := range runtimes {
			if name := entry.Name(); strings.HasPrefix(name, runtime+"-") && c.isAbandoned(name) {
				c.remove(name)
			}
		}
	}
}

func (c Cache) isAbandoned(name string) bool {
	path := c.Path(name)
	if strings.Contains(name, buildMark) {
		return ageOf(path) > buildLimit && !isLocked(path)
	}
	if c.Has(name) {
		path = filepath.Join(path, digestsName)
	}
	// An entry without digests is from a release that records no use, and would build it again.
	return ageOf(path) > unusedLimit
}

func ageOf(path string) time.Duration {
	info, err := os.Lstat(path)
	if err != nil {
		return 0
	}
	return time.Since(info.ModTime())
}

func isLocked(path string) bool {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer file.Close()
	return errors.Is(syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}
