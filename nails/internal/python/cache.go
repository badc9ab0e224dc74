package python

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"nailgun/nails/internal/warm"
)

const (
	// maxCacheFiles bounds the cache. Beyond it, the files written longest ago are removed.
	maxCacheFiles = 1000
	// maxCompiledBytes bounds compiledHosts, which starts over beyond it.
	maxCompiledBytes = 8 << 20
)

// compiledHosts holds the host as interpreters have compiled it. On disk, a confined
// nail that may write to the user's cache could put in code for unconfined workers.
var compiledHosts codeStore

type codeStore struct {
	mu    sync.Mutex
	code  map[warm.Key][]byte
	bytes int
}

func (s *codeStore) get(key warm.Key) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.code[key]
}

func (s *codeStore) put(key warm.Key, code []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bytes += len(code); s.code == nil || s.bytes > maxCompiledBytes {
		s.code, s.bytes = map[warm.Key][]byte{}, len(code)
	}
	s.code[key] = code
}

func cachePath(cacheDir string, key warm.Key) string {
	return filepath.Join(cacheDir, "python", hex.EncodeToString(key[:16]))
}

// readCache returns what writeCache stored, or nil if that is gone or damaged.
func readCache(cacheDir string, key warm.Key) []byte {
	if cacheDir == "" {
		return nil
	}
	content, _ := os.ReadFile(cachePath(cacheDir, key))
	if len(content) < sha256.Size {
		return nil
	}
	body := content[sha256.Size:]
	if sum := sha256.Sum256(body); !bytes.HasPrefix(content, sum[:]) {
		return nil
	}
	return body
}

// writeCache stores what it can: calls work without a cache, and a half-written file fails its checksum.
func writeCache(cacheDir string, key warm.Key, body []byte) {
	path, sum := cachePath(cacheDir, key), sha256.Sum256(body)
	if cacheDir == "" || os.MkdirAll(filepath.Dir(path), 0o700) != nil {
		return
	}
	_ = os.WriteFile(path, slices.Concat(sum[:], body), 0o600)
	trimCache(filepath.Dir(path))
}

func trimCache(dir string) {
	entries, _ := os.ReadDir(dir)
	if len(entries) <= maxCacheFiles {
		return
	}
	written := map[string]time.Time{}
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			written[entry.Name()] = info.ModTime()
		}
	}
	slices.SortFunc(entries, func(a, b os.DirEntry) int { return written[b.Name()].Compare(written[a.Name()]) })
	for _, entry := range entries[maxCacheFiles*9/10:] {
		_ = os.Remove(filepath.Join(dir, entry.Name()))
	}
}
