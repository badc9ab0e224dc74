package python

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"os"
	"path/filepath"
	"slices"
	"time"

	"nailgun/nails/internal/warm"
)

// maxCacheFiles bounds the cache. Beyond it, the files written longest ago are removed.
const maxCacheFiles = 1000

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
