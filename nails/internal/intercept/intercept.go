// Package intercept lets a tool run warm although a shell script starts it, as most Java tools' launchers do.
//
// The script runs unchanged, under ptrace. Where it executes a program that could run warm, the process is made to
// execute ng instead, which then makes an ordinary call with the context that the script has given it.
// Start at [Follow]; tracer_linux.go has the loop, and exec_linux.go the exchange of programs.
//
// The package assumes that no goroutine ends while locked to its thread.
package intercept

import "path/filepath"

// A Substitute is a program that is executed in the place of others.
type Substitute struct {
	// Replaces picks those programs, by their real path.
	Replaces func(path string) bool
	// Path is the substitute's executable. Its arguments are Words, the replaced program's path, and that program's arguments.
	Path  string
	Words []string
}

// IsShell reports whether a program is a shell whose scripts can be followed.
func IsShell(path string) bool {
	switch filepath.Base(path) {
	case "sh", "dash", "bash", "ash", "ksh", "mksh", "zsh", "busybox":
		return true
	}
	return false
}
