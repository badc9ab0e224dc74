// Package intercept lets a tool run warm although another program starts it: make, a git hook, a launcher script.
//
// Such a starter runs unchanged, under ptrace, and so do the starters below it. Where one of them executes a tool, the
// process is made to execute ng instead, which makes an ordinary call with the context that its parent has given it.
// Every other program is let go before its first instruction, so it can be debugged, and nothing below it is followed.
//
// Start at [Follower.Follow]. programs.go tells the kinds of program apart, tracer_linux.go has the loop, and
// exec_linux.go the exchange of programs. The package assumes that no goroutine ends while locked to its thread.
package intercept

import "errors"

// ErrNoTool is the error of [Follower.Attach] for a process that runs another kind of program.
var ErrNoTool = errors.New("it runs no tool that may be followed")

// A Tree says what to do with the tools below one process, its root.
type Tree struct {
	// Path is the executable that takes a tool's place. Its arguments are Words, the tool's path, and the tool's arguments.
	Path  string
	Words []string
	// Found is told of each process that is about to execute it.
	Found func(pid int, origin Origin)
	// RootEnds, if set, says that the root is to run a tool bare. It is called as the root exits, before its parent can know.
	RootEnds func()
}

// An Origin tells how a tool came to be executed.
type Origin struct {
	// Script is the nearest shell script that the process or one of its ancestors has been running, or "".
	Script string
	// IsRoot says that the process is the tree's root, and ViaShells that nothing but shells and env has led from there to the tool.
	IsRoot, ViaShells bool
}
