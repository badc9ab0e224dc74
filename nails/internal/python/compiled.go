package python

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"nailgun/nails/internal/cache"
	"nailgun/nails/internal/warm"
)

const (
	// maxCompiledBytes bounds the memory of compiledHosts, which starts over beyond it.
	maxCompiledBytes = 8 << 20
	// compiledFile is the one file of an entry in the cache.
	compiledFile = "host"
)

// compiledHosts keeps the host as interpreters have compiled it. What an unconfined one
// has compiled also goes into the cache, for the first call of a later server.
type compiledHosts struct {
	cache cache.Cache

	mu    sync.Mutex
	code  map[warm.Key][]byte
	bytes int
}

// hostKey names the compiled host for the command. What a confined worker compiled must never run with other grants.
func (c *command) hostKey() warm.Key {
	interpreter, sandbox := resolved(c.program.Abs(c.interpreter)), c.program.Sandbox
	// An interpreter that was upgraded in place would refuse the old code, and compile while its call waits.
	var release string
	if info, err := os.Stat(interpreter); err == nil {
		release = fmt.Sprint(info.Size(), info.ModTime().UnixNano())
	}
	return warm.KeyOf([]string{interpreter, release, strconv.FormatBool(sandbox != nil)}, sandbox)
}

// entryName names the entry in the cache for a host key and this build's sources.
func entryName(key warm.Key) string {
	boot, _ := hostFiles.ReadFile(bootFile)
	key = warm.KeyOf([]string{string(key[:]), string(boot)}, hostSources())
	return fmt.Sprintf("python-%x", key[:8])
}

// get returns the compiled host for a command, or nil.
func (h *compiledHosts) get(cmd *command) []byte {
	key := cmd.hostKey()
	h.mu.Lock()
	code := h.code[key]
	h.mu.Unlock()
	if code != nil || cmd.program.Sandbox != nil {
		return code
	}
	dir, intact := h.cache.Get(entryName(key))
	if !intact {
		return nil
	}
	code, err := os.ReadFile(filepath.Join(dir, compiledFile))
	if err != nil {
		return nil
	}
	h.remember(key, code)
	return code
}

func (h *compiledHosts) put(cmd *command, code []byte) {
	key := cmd.hostKey()
	h.remember(key, code)
	if cmd.program.Sandbox == nil {
		// If this fails, the next server compiles again.
		_ = h.cache.Put(entryName(key), func(dir string) error { return os.WriteFile(filepath.Join(dir, compiledFile), code, 0o600) })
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
