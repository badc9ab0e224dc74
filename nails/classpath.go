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

// A classPath is where the nails are looked for that calls name by their Java class, as in stock Nailgun.
type classPath struct {
	mu      sync.Mutex
	entries []string
}

// runClass runs the class that program.Args[0] names, if there is one. The program has no Path.
func (r *Runner) runClass(ctx context.Context, call *ngp.Call, program process.Program) (code int, found bool) {
	entries := r.classPath.list()
	if len(entries) == 0 || !isClassName(program.Args[0]) {
		return 0, false
	}
	// A class has no bare command to be like. All its callers share one JVM, whatever their limits and terminals.
	program.Caller = nil
	return jvm.ServeClass(ctx, r.pool, call, program, entries)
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

func (c *classPath) list() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.entries)
}

// serve is the nail ng-cp. It adds its arguments to the class path, or lists that as the stock nail does.
func (c *classPath) serve(call *ngp.Call) int {
	if len(call.Args) > 0 {
		if err := c.add(call.Dir, call.Args); err != nil {
			fmt.Fprintf(call.Stderr, "ng-cp: %v\n", err)
			return 1
		}
		return 0
	}
	var text strings.Builder
	for _, entry := range c.list() {
		if info, err := os.Stat(entry); err == nil && info.IsDir() {
			entry += "/"
		}
		fmt.Fprintf(&text, "file:%s\n", (&url.URL{Path: entry}).EscapedPath())
	}
	return show(call, text.String())
}

// add adds all of the lists' entries or none.
func (c *classPath) add(dir string, lists []string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	entries := slices.Clone(c.entries)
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
	c.entries = entries
	return nil
}
