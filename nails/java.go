package nails

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"nailgun/nails/internal/jvm"
	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// maxClassPath bounds the bytes of the class path, which must fit in one argument of a command.
const maxClassPath = 100_000

// java is the runner's side of the stock workflows: a class path, and nails named by their class.
type java struct {
	runtime *jvm.Runtime

	mu      sync.Mutex
	entries []string
}

// addJava registers the Java runtime.
func (r *Runner) addJava() {
	r.java.runtime, r.java.entries = jvm.New(r.pool), slices.Clone(r.config.ClassPath)
	r.runtimes = append(r.runtimes, r.java.runtime)
}

// runClass runs the class that program.Args[0] names, if there is one. The program has no Path.
func (j *java) runClass(ctx context.Context, call *ngp.Call, program process.Program) (code int, found bool) {
	classPath := j.list()
	if len(classPath) == 0 || !isClassName(program.Args[0]) {
		return 0, false
	}
	return j.runtime.ServeClass(ctx, call, program, classPath)
}

// isClassName tells a name that Java allows from a path, an option or most commands.
func isClassName(name string) bool {
	for part := range strings.SplitSeq(name, ".") {
		if part == "" || '0' <= part[0] && part[0] <= '9' || strings.ContainsFunc(part, func(r rune) bool {
			return r < 0x80 && r != '_' && r != '$' && (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'z')
		}) {
			return false
		}
	}
	return true
}

func (j *java) list() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.entries)
}

// classPath is the nail ng-cp. It adds its arguments to the class path, or lists that as the stock nail does.
func (j *java) classPath(call *ngp.Call) int {
	if len(call.Args) > 0 {
		if err := j.add(call.Dir, call.Args); err != nil {
			fmt.Fprintf(call.Stderr, "ng-cp: %v\n", err)
			return 1
		}
		return 0
	}
	var text strings.Builder
	for _, entry := range j.list() {
		if info, err := os.Stat(entry); err == nil && info.IsDir() {
			entry += "/"
		}
		fmt.Fprintf(&text, "file:%s\n", (&url.URL{Path: entry}).EscapedPath())
	}
	return show(call, text.String())
}

// add adds all of the lists' entries or none.
func (j *java) add(dir string, lists []string) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	entries := slices.Clone(j.entries)
	for _, entry := range filepath.SplitList(strings.Join(lists, ":")) {
		entry = process.Program{Dir: dir}.Abs(entry)
		if !strings.Contains(entry, "..") {
			entry = filepath.Clean(entry)
		}
		if strings.ContainsAny(entry, ":\x00") {
			return fmt.Errorf("a class path cannot hold %q", entry)
		}
		if !slices.Contains(entries, entry) {
			entries = append(entries, entry)
		}
		if len(strings.Join(entries, ":")) > maxClassPath {
			return fmt.Errorf("the class path would exceed its limit of %d bytes", maxClassPath)
		}
	}
	j.entries = entries
	return nil
}
