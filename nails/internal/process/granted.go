package process

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"nailgun/internal/confine"
)

// GrantedFiles identifies the files that the program's sandbox would be given now, or none if it has no sandbox.
// A sandbox keeps those whatever becomes of their names, so a confined worker is stale once they change.
func (p Program) GrantedFiles() (files []string) {
	if p.Sandbox == nil {
		return nil
	}
	// These say which directories are private.
	files = []string{p.Getenv("TMPDIR"), p.Getenv("XDG_CACHE_HOME"), p.Getenv("HOME")}
	for _, flag := range append([]string{"=" + p.Dir}, p.Sandbox...) {
		if flag == "--net" { // it grants the file that this leads to, which resolvers replace
			flag = "--ro=/etc/resolv.conf"
		}
		right, path, isGrant := strings.Cut(flag, "=")
		if !isGrant || strings.HasPrefix(flag, confine.ExplainFlag) {
			continue
		}
		if right == "--create" {
			// It grants a name in a directory, whichever file bears it.
			path, _ = filepath.Split(strings.TrimRight(path, "/"))
		}
		var stat syscall.Stat_t
		if right != "--hide" && right != "--tmp" { // only their places matter
			_ = syscall.Stat(path, &stat)
		}
		target, _ := filepath.EvalSymlinks(path)
		files = append(files, fmt.Sprintf("%d %d %q %q", stat.Dev, stat.Ino, path, target))
	}
	return files
}

// GiveHint writes what a worker's sandbox has refused, if the program is confined and a call has failed with code.
// Sandbox is the id of the process that Start returned.
func (p Program) GiveHint(stderr io.Writer, sandbox, code int) {
	if p.Sandbox == nil || !confine.Failed(code) {
		return
	}
	hint := confine.AskHint(sandbox)
	if hint == confine.UseExplain {
		hint = confine.ExplainNail(slices.Concat(p.Sandbox, []string{"--", p.Path}, p.Args[1:]))
	}
	_, _ = io.WriteString(stderr, hint)
}
