// Package intercept follows a shell script with ptrace, so that a program which the script executes
// can be run in a worker. It assumes that no goroutine ends while locked to its thread.
package intercept

import (
	"context"
	"os"
	"path/filepath"

	"nailgun/nails/internal/process"
)

// An Attender does for a job what [process.Attend] does, for a call that it already knows.
type Attender func(ctx context.Context, job process.Job) (over func())

// An Interceptor runs some of the programs that a script executes in a way of its own.
type Interceptor struct {
	// Wants picks the programs to intercept, by their real path.
	Wants func(path string) bool
	// Run does the program's work and returns its exit code. Or it returns false before it has
	// called exec.Attend, and the program runs as it would have. Calls may overlap.
	Run func(ctx context.Context, exec Exec) (code int, ran bool)
}

// An Exec is a program that a script is about to execute.
type Exec struct {
	process.Program
	// Files are its stdin, stdout and stderr, open until Run returns.
	Files [3]*os.File
	// Attend says that the work has begun, and passes the program's signals to the job that does it.
	Attend Attender
	// Unusual, if set, names something that the program would inherit and the fields above do not hold.
	Unusual error
}

// IsShell reports whether a program is a shell whose scripts [Trace] can follow.
func IsShell(path string) bool {
	switch filepath.Base(path) {
	case "sh", "dash", "bash", "ash", "ksh", "mksh", "zsh", "busybox":
		return true
	}
	return false
}
