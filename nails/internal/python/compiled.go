package python

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"nailgun/nails/internal/warm"
)

// maxCompiledBytes bounds the memory of compiledHosts, which starts over beyond it.
const maxCompiledBytes = 8 << 20

// compiledHosts caches the host as interpreters have compiled it. What an unconfined one has
// compiled is also kept in a file, after its checksum, for the first call of a later server.
type compiledHosts struct {
	dir string

	mu    sync.Mutex
	code  map[warm.Key][]byte
	bytes int
}

// hostKey names the compiled host for the command. What a confined worker compiled must never run with other grants.
func (c *command) hostKey() warm.Key {
	sandbox := c.program.Sandbox
	return warm.KeyOf([]string{resolved(c.program.Abs(c.interpreter)), strconv.FormatBool(sandbox != nil)}, sandbox)
}

// file returns where the host for a command is kept, or "".
func (h *compiledHosts) file(cmd *command) string {
	if cmd.program.Sandbox != nil || !filepath.IsAbs(h.dir) {
		return ""
	}
	key := cmd.hostKey()
	boot, _ := hostFiles.ReadFile(bootFile)
	key = warm.KeyOf([]string{string(key[:]), string(boot)}, hostSources())
	return filepath.Join(h.dir, fmt.Sprintf("python-%x", key[:8]))
}

// get returns the compiled host for a command, or nil.
func (h *compiledHosts) get(cmd *command) []byte {
	key := cmd.hostKey()
	h.mu.Lock()
	code := h.code[key]
	h.mu.Unlock()
	if code != nil {
		return code
	}
	content, err := os.ReadFile(h.file(cmd))
	if err != nil || len(content) < sha256.Size {
		return nil
	}
	code = content[sha256.Size:]
	if sum := sha256.Sum256(code); !bytes.HasPrefix(content, sum[:]) {
		return nil
	}
	h.remember(key, code)
	return code
}

func (h *compiledHosts) put(cmd *command, code []byte) {
	h.remember(cmd.hostKey(), code)
	if file := h.file(cmd); file != "" {
		sum := sha256.Sum256(code)
		_ = replaceFile(file, slices.Concat(sum[:], code)) // Without it, the next server compiles again.
	}
}

func (h *compiledHosts) remember(key warm.Key, code []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.bytes += len(code); h.code == nil || h.bytes > maxCompiledBytes {
		h.code, h.bytes = map[warm.Key][]byte{}, len(code)
	}
	h.code[key] = code
}

// replaceFile puts a file in place whole, so that servers may race to do so.
func replaceFile(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	work, err := os.CreateTemp(filepath.Dir(path), "python-build-")
	if err != nil {
		return err
	}
	defer os.Remove(work.Name())
	_, err = work.Write(content)
	if err = errors.Join(err, work.Close()); err != nil {
		return err
	}
	return os.Rename(work.Name(), path)
}
