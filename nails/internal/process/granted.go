package process

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
)

// GrantedFiles identifies the files that the program's sandbox would be given now, or none if it has no sandbox.
// A sandbox keeps those whatever becomes of their names, so they belong in the key of a confined worker.
func (p Program) GrantedFiles() (files []string) {
	if p.Sandbox == nil {
		return nil
	}
	for _, flag := range append([]string{"=" + p.Dir}, p.Sandbox...) {
		right, path, isGrant := strings.Cut(flag, "=")
		if !isGrant {
			continue
		}
		if right == "--create" {
			// It grants a name in a directory, whichever file bears it.
			path, _ = filepath.Split(strings.TrimRight(path, "/"))
		}
		var stat syscall.Stat_t
		_ = syscall.Stat(path, &stat)
		target, _ := filepath.EvalSymlinks(path)
		files = append(files, fmt.Sprintf("%d %d %q %q", stat.Dev, stat.Ino, path, target))
	}
	return files
}
