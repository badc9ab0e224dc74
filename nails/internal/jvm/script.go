package jvm

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"sync"
	"syscall"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// maxScript is how much of a script is searched for a mention of Java. Some have a jar appended.
const maxScript = 64 << 10

// readScript returns the start of a shell script, or nil for any other file.
func readScript(path string) []byte {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	start := make([]byte, 128)
	n, _ := file.Read(start)
	line, _, _ := bytes.Cut(start[:n], []byte("\n"))
	interpreter, ok := strings.CutPrefix(string(line), "#!")
	for word := range strings.FieldsSeq(interpreter) {
		if ok && process.IsShell(word) {
			rest, _ := io.ReadAll(io.LimitReader(file, maxScript))
			return append(start[:n], rest...)
		}
	}
	return nil
}

func mentionsJava(script []byte) bool {
	return bytes.Contains(script, []byte("java")) || bytes.Contains(script, []byte("JAVA"))
}

// mentionsSetID looks for the set-id programs that some systems make unreadable, which a traced script cannot run.
func mentionsSetID(script []byte) bool {
	for word := range bytes.FieldsFuncSeq(script, func(r rune) bool { return r < 'a' || r > 'z' }) {
		if matches("sudo su doas pkexec", string(word)) {
			return true
		}
	}
	return false
}

// serveScript runs a script as it is, and each java that it executes in a worker.
func (r *Runtime) serveScript(ctx context.Context, call *ngp.Call, program process.Program, script []byte) int {
	var mu sync.Mutex
	var attempts []*attempt
	code, err := 0, errors.New("the script may run a program as another user")
	if !mentionsSetID(script) {
		code, err = process.Trace(ctx, call, program, process.Interceptor{
			Wants: func(path string) bool { return strings.HasSuffix(path, "/java") || strings.HasSuffix(path, "/javac") },
			Run: func(ctx context.Context, exec process.Exec) (int, bool) {
				a := &attempt{Runtime: r, call: &ngp.Call{}, files: exec.Files, attend: exec.Attend, cold: exec.Unusual}
				defer func() {
					mu.Lock()
					defer mu.Unlock()
					attempts = append(attempts, a)
				}()
				if j, tool, ok := launcherOf(exec.Path); !ok {
					a.cold = errNoLauncher(exec.Path)
				} else if a.cold == nil {
					a.cold = a.parse(j, tool, exec.Program)
				}
				if a.cold != nil {
					return 0, false
				}
				return a.run(ctx)
			},
		})
	}
	if err != nil {
		r.pool.Count(call.Command, err.Error())
		return process.Run(ctx, call, program)
	}
	mu.Lock()
	defer mu.Unlock()
	// Scripts ask java for its version before they get to the tool, so the last one counts.
	reason := "the script itself did not execute java"
	for _, a := range attempts {
		reason = a.reason()
		a.finish()
	}
	r.pool.Count(call.Command, reason)
	return code
}
