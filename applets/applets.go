// Package applets holds the binary's roles: the choice among them, their command
// lines and what they print for people. It exists so that no other package knows of
// argv or kong. Start at [Main] and the table in roles. It assumes that it owns the process.
package applets

import (
	"path/filepath"
	"slices"
	"syscall"

	"nailgun/internal/caller"
	"nailgun/internal/client"
	"nailgun/internal/inherited"
	"nailgun/internal/launch"
	"nailgun/nails"
)

// A role is what the binary does under some names.
type role struct {
	// names begins with the one that install links and help shows.
	names   []string
	summary string
	// grammar makes the kong grammar. The client has none.
	grammar func() any
}

const (
	nailgunSummary = "Run slow-starting tools from warm processes, and give programs only the files that they need."
	clientSummary  = "Run a command in a Nailgun server."
)

// roles drives dispatch, installation and the manual pages.
func roles() []role {
	return []role{
		{[]string{"nailgun"}, nailgunSummary, func() any { return &nailgunCLI{} }},
		{[]string{"ng", "ng-nailgun"}, clientSummary, nil},
		{[]string{"fsbroker"}, fsbrokerSummary, func() any { return &fsbrokerCLI{} }},
	}
}

// roleOf returns the role for a file name, or false if that name is a command for the client.
func roleOf(name string) (role, bool) {
	if nails.IsOwnName(name) {
		name = "nailgun"
	}
	for _, r := range roles() {
		if slices.Contains(r.names, name) {
			return r, true
		}
	}
	return role{}, false
}

// Main plays the role that args[0] names and returns the exit code.
func Main(args []string) int {
	if len(args) == 0 {
		args = []string{"nailgun"}
	}
	name, args := filepath.Base(args[0]), args[1:]
	r, known := roleOf(name)
	switch {
	case !known:
		return client.Main(name, args)
	case r.grammar == nil:
		return client.Main("", args)
	case len(args) == 0:
	case r.names[0] == "fsbroker" && args[0] == "run":
		// The confined program inherits the caller's ignored and blocked signals, but the sandbox itself needs these two.
		inherited.RestoreSignals(syscall.SIGCHLD, syscall.SIGUSR2)
		if command := parseRunQuickly(args[1:]); command != nil {
			return runParsed(r.names[0], command.Run)
		}
	case r.names[0] != "nailgun":
	case args[0] == "ng" || args[0] == "fsbroker":
		return Main(args)
	case args[0] == launch.DetachFlag:
		return launch.Detach(args[1:])
	case args[0] == caller.LaunchFlag:
		return launch.Worker(args[1:])
	case args[0] == caller.InterceptedFlag && len(args) >= 4:
		return client.Intercepted(args[1], args[2], args[3:])
	}
	return parseAndRun(r.names[0], r.summary, r.grammar(), args)
}
