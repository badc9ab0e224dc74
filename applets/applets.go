// Package applets holds the binary's roles: the choice among them, their command
// lines and what they print for people. It assumes that it owns the process.
package applets

import (
	"path/filepath"
)

// Main plays the role that args[0] names and returns the exit code.
func Main(args []string) int {
	if filepath.Base(args[0]) == "fsbroker" {
		return parseAndRun("fsbroker", fsbrokerSummary, &fsbrokerCLI{}, args[1:])
	}
	return 2
}
