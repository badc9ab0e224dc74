// Package warm is the life cycle of a warm call, for every runtime: finding a worker or starting one,
// handing it the call, noticing that it is stale, counting, and running the program cold when no
// worker can take it. A [Runtime] only recognises its programs, and makes a [Plan] for each.
//
// The program in a worker is its host. The package assumes that a host speaks the messages that
// message.go lists and exits when the socket on its stdin is closed, but not that it tells the truth.
package warm

import (
	"context"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// A Runtime knows one kind of program.
type Runtime struct {
	// Name is what people call it, such as "Java".
	Name string
	// Plan returns nil and no error for a program of another kind.
	// An error is the reason why a program of this kind must run cold.
	Plan func(process.Program) (*Plan, error)
	// InScript, if set, reports whether the start of a shell script suggests that it executes such
	// a program. The script is then followed, and Plan is asked about each file that IsLauncher picks.
	InScript   func(text []byte) bool
	IsLauncher func(realPath string) bool
}

// A Plan tells how one call can run warm. Key, Start and Request must be set.
type Plan struct {
	// Key, from [KeyFor], stands for all that a worker fixes when it starts.
	Key Key
	// Start makes a worker for the key.
	Start Starter
	// Request returns what the host needs besides the call's descriptors, directory, umask and environment.
	Request func(*Worker) Message

	// Forks says that each call runs in a process of its own. The host then brings the call's
	// terminal, and puts descriptors above 2 in their places whatever their numbers.
	Forks bool
	// Reserves says that a host which does not fork takes descriptors above 2 too. Its worker starts with /dev/null
	// at their numbers, and it puts that back after each call.
	Reserves bool
	// AsksForInput says that the host sends "read" when a program first wants input that is "held".
	AsksForInput bool
	// Choose picks one of the key's available workers, which are listed with the most recently used
	// first, or tells why none suits the call. By default the one that has run most calls is taken.
	Choose func([]*Worker) (*Worker, error)
	// Miss is what to do if no worker is there.
	Miss Miss
	// Impatient keeps the call from waiting for a worker that is being prepared. So that the next call
	// finds one all the same, it is prepared while a cold program runs in ng's place, and not afterwards.
	Impatient bool
	// Refuse may turn a host's "declined" into the end of the call, which otherwise runs cold.
	Refuse func(call *ngp.Call, answer Message) (code int, refused bool)
	// Note gets each message that the host sends while the call runs.
	Note func(Message)
	// Next may name a worker to prepare for later calls. By default Start is used, if the call
	// missed a worker or used one up.
	Next func(Outcome) Starter
}

// A Miss is what a call does that finds no worker.
type Miss int

// The ways of handling a miss.
const (
	RunCold   Miss = iota // the program runs cold
	StartNow              // the call starts a worker and runs in it, unless the pool is full
	MustStart             // the same, but it waits for room: the program cannot run without a worker
	Share                 // the same, and calls that miss at the same time get one concurrent worker
)

// A Starter makes a worker with launcher.Start, and returns it still taken. After an
// error from [Unfit], no worker is started for the key for a minute.
type Starter func(ctx context.Context, launcher *Launcher) (*Worker, error)

// An Outcome tells how a call went.
type Outcome struct {
	// Worker is the one that ran or declined the call, or nil if there was none.
	Worker *Worker
}

// Register adds a runtime. Call it before the first call is served.
func (p *Pool) Register(runtime Runtime) { p.runtimes = append(p.runtimes, runtime) }
