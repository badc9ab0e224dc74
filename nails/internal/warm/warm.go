// Package warm is the life cycle of a warm call, for every runtime: finding a worker or starting one,
// handing it the call, noticing that it is stale, counting, and running the program cold when no
// worker can take it. It exists so that a [Runtime] need only recognise its programs, and make a [Plan] for each.
//
// The program in a worker is its host. The package assumes that a host speaks the messages that
// message.go lists and exits when the socket on its stdin is closed, but not that it tells the truth.
//
// Start with this file, and then follow a call from [Pool.Serve] through attempt.go and exchange.go.
// The package hosttest holds what every runtime must do.
package warm

import (
	"context"

	"nailgun/nails/internal/process"
)

// A Runtime knows one kind of program.
type Runtime struct {
	// Name is what people call it, such as "Java".
	Name string
	// Plan returns nil and no error for a program of another kind.
	// An error is the reason why a program of this kind must run cold.
	Plan func(process.Program) (*Plan, error)
	// IsLauncher picks the executables that Plan is asked about when a followed program executes them.
	IsLauncher func(realPath string) bool
}

// A Plan tells how one call can run warm.
type Plan struct {
	// Key, from [KeyFor], stands for all that a worker fixes when it starts.
	Key Key
	// Name is what the tool is counted as when another program has started it. If it is "", that is the name of its launcher.
	Name string
	// Way is how the key's workers run calls, and Miss is what this call does if it finds none.
	Way  Way
	Miss Miss
	// Start makes a worker for the key.
	Start Starter
	// Request returns what the host needs besides the call's descriptors, directory, umask and environment.
	Request func(*Worker) Message

	// Cheaper, if set, returns a plan with another key, whose workers gain less but cannot slow a program down.
	// A command that loses under this plan gets that one before it is left to run bare.
	Cheaper func() *Plan
	// TakeOver, if set, is shown the host's first answer. It is for programs that are written for a server, and so
	// have no bare run to be like. If it returns true, it has seen the call to its end, and has ended the exchange.
	TakeOver func(ctx context.Context, x *Exchange, answer Message) (code int, taken bool)
}

// A Way is how a worker runs calls.
type Way int

// The ways.
const (
	// InTurn runs one call at a time in the host's own process, which has the call's signals and shares its fate. The
	// worker starts with the terminal that its callers need, and with /dev/null at the numbers of their descriptors above 2.
	InTurn Way = iota
	// Forked runs each call in a process of its own, which brings a terminal if it needs one. Such a worker
	// starts as fast as the bare program does, so no call waits for one that another call is starting.
	Forked
	// Shared is like InTurn, but with several calls at once, each on a socket of its own.
	Shared
	// Once is like InTurn, but the worker becomes the program's process, and so serves one call. No call waits for one to start.
	Once
)

func (w Way) isConcurrent() bool { return w == Forked || w == Shared }

// A Miss is what a call does that finds no worker.
type Miss int

// The ways of handling a miss.
const (
	RunCold   Miss = iota // the program runs cold, and a worker is prepared for the next call
	NeverWait             // the same, even if a worker is being prepared: that will take longer than a cold start
	StartNow              // the call starts a worker and runs in it, unless the pool is full
	MustStart             // the same, but it waits for room: the program cannot run without a worker
)

// A Starter makes a worker with launcher.Start, and returns it still taken. After an
// error from [Unfit], no worker is started for the key for a minute.
type Starter func(ctx context.Context, launcher *Launcher) (*Worker, error)

// Register adds a runtime. Call it before the first call is served.
func (p *Pool) Register(runtime Runtime) { p.runtimes = append(p.runtimes, runtime) }

// AlsoFollow adds to the names of the programs that start others. Call it before the first call is served.
func (p *Pool) AlsoFollow(names []string) { p.follower.Starters = names }
