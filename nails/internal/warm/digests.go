package warm

import (
	"crypto/sha256"
	"io"
	"os"
	"syscall"
	"time"
)

// Package managers such as conda and uv install a file by making a hard link to it, which alters its time of change and
// nothing else. But so does writing it and putting its time of modification back. Only the content tells the two apart.

const (
	// maxDigested bounds the size of a file whose content is remembered. A new link to a larger one costs the worker.
	maxDigested = 256 << 20
	// digestDelay keeps the reading away from the call that has started the worker.
	digestDelay = 300 * time.Millisecond
)

type digest [sha256.Size]byte

// digestOf returns the digest of a file's content, unless the file does not have the given stamp throughout.
func digestOf(path string, expected stamp) (sum digest, ok bool) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return sum, false
	}
	defer file.Close()
	hash := sha256.New()
	if _, err := io.CopyN(hash, file, expected.size); err != nil {
		return sum, false
	}
	return digest(hash.Sum(nil)), stampOf(path) == expected
}

func (s *Stamps) addDigest(path string, watched stamp) {
	sum, ok := digestOf(path, watched)
	if !ok {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.digests == nil {
		s.digests = map[string]digest{}
	}
	s.digests[path] = sum
}

// isOnlyLinked reports whether nothing of a file differs but its time of change, and then takes the new stamp.
// The caller holds the lock.
func (s *Stamps) isOnlyLinked(path string, then, now stamp) bool {
	then.changed = now.changed
	known, isKnown := s.digests[path]
	if !isKnown || then != now {
		return false
	}
	settled := LastSettled()
	if sum, ok := digestOf(path, now); !ok || sum != known {
		return false
	}
	// A write in the clock's current step could leave this stamp as it is, so until then the file is read again.
	if !now.isAfter(settled) {
		s.stamps[path] = now
	}
	return true
}
