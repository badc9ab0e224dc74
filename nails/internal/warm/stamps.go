package warm

import (
	"fmt"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// clockTick is more than the step of the clock that the kernel stamps files with.
const clockTick = 12 * time.Millisecond

// Settle returns a moment such that a file changed after Settle has returned bears a
// later time. It takes a few milliseconds, so keep it off the path of a call.
func Settle() time.Time {
	now := time.Now()
	time.Sleep(clockTick)
	// A virtual machine can miss ticks. The limit is for a clock that was set back.
	for !fileClock().After(now) && time.Since(now) < time.Second {
		time.Sleep(time.Millisecond)
	}
	return now
}

// A stamp is what changes when a file does. That of a missing file is zero.
type stamp struct {
	device, inode     uint64
	mode, user, group uint32
	size              int64
	modified, changed unix.Timespec
}

func stampOf(path string) stamp {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return stamp{}
	}
	return stamp{uint64(stat.Dev), stat.Ino, uint32(stat.Mode), stat.Uid, stat.Gid, stat.Size, stat.Mtim, stat.Ctim} //nolint:unconvert // Dev and Mode are narrower on macOS
}

// isAfter reports whether the file may have changed after a moment.
func (s stamp) isAfter(moment time.Time) bool {
	changed := time.Unix(s.changed.Unix())
	if s.changed.Nsec == 0 {
		// The file system may count in steps of up to two seconds.
		changed = changed.Add(2 * time.Second)
	}
	return changed.After(moment)
}

// StateOf returns a text for a key that changes whenever a file does, or "" if there is no such file.
func StateOf(path string) string {
	if now := stampOf(path); now != (stamp{}) {
		return fmt.Sprint(now)
	}
	return ""
}

// Stamps remembers the state of files. Its zero value is ready, and safe for concurrent use.
type Stamps struct {
	mu     sync.Mutex
	stamps map[string]stamp
	// digests holds the content of some of the regular files, as it was under their stamps.
	digests map[string]digest
}

// Watch adds files, directories or missing names, following links. They were read
// after since, which came from [Settle]; one that is newer counts as changed already.
// A path that is watched keeps its first stamp.
func (s *Stamps) Watch(since time.Time, paths ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stamps == nil {
		s.stamps = make(map[string]stamp, len(paths))
	}
	for _, path := range paths {
		if _, known := s.stamps[path]; known {
			continue
		}
		now := stampOf(path)
		if now.isAfter(since) {
			now.size = -1
		}
		s.stamps[path] = now
		if now.size > 0 && now.size <= maxDigested && now.mode&unix.S_IFMT == unix.S_IFREG {
			time.AfterFunc(digestDelay, func() { s.addDigest(path, now) })
		}
	}
}

// Changed names a watched file that is no longer as it was.
func (s *Stamps) Changed() (path string, changed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for path, then := range s.stamps {
		if now := stampOf(path); now != then && !s.isOnlyLinked(path, then, now) {
			return path, true
		}
	}
	return "", false
}

// LastSettled is like [Settle], but does not wait. A file that was changed in the current step
// of the kernel's clock, a few milliseconds, therefore counts as changed after the moment.
func LastSettled() time.Time { return fileClock().Add(-time.Nanosecond) }
