// Package hosttest is the contract that every runtime must meet: a warm call has its caller's streams, descriptors,
// terminal and signals, ends as the bare command does, never runs stale code, runs at most once, and stays confined.
// A worker that is stopped hangs no call, and an idle one is the first that the kernel kills.
//
// It exists so that package warm can rely on these things without knowing a runtime, and so that a new runtime knows
// when it is done. To add one, write a probe in its language, and describe it as a [Subject] in runtimes_linux_test.go.
// The clauses are in contract_linux.go. Only tests may import this package.
package hosttest

import "nailgun/internal/ngtest"

// A Subject is a runtime with its probe. That is a program which does what its first argument says:
//
//	copy         copy stdin to stdout, and then write "done\n" to stderr
//	close        close stdout, and then copy stdin to stderr
//	exit CODE    exit with that code
//	fail         end by an exception that nothing catches
//	run WORD...  run a command with the probe's own streams, and exit as it does
//	read PATH    copy a file to stdout
//	wait         append "x" to the file "runs", print "waiting\n", and sleep
//	version      print the constant of a library that the probe loads as it starts
type Subject struct {
	// Runtime is the runtime's name.
	Runtime string
	// IsTheProgram says that a worker becomes its one call's own process. If that is killed, the call ends as a bare one would.
	IsTheProgram bool
	// Install puts the probe and its library, with a version as the constant, into a directory.
	// It returns the command that runs the probe. It is called again to change the version.
	Install func(w *ngtest.World, dir, version string) []string
}
