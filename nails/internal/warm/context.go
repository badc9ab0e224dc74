package warm

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"nailgun/internal/caller"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/terminal"
)

// This file holds what a warm call needs in order to have the context of the program's Caller.

// needs are what a worker that does not fork must have from its start, to take a caller's calls.
type needs struct {
	terminal    bool
	descriptors []int
}

func needsOf(plan *Plan, program process.Program) (n needs) {
	if c := program.Caller; c != nil && plan.Way != Forked {
		n.terminal = c.Terminal != nil
		if program.Sandbox == nil {
			n.descriptors = c.Descriptors
		}
	}
	return n
}

// key adds to a plan's key what a worker gets from its caller when it starts.
func (n needs) key(plan *Plan, c *caller.Caller) Key {
	if c == nil || c.Plain && !n.terminal && n.descriptors == nil {
		return plan.Key
	}
	return KeyOf([]string{string(plan.Key[:]), c.Attributes.ForWorker().String(), fmt.Sprint(n)})
}

// inexact tells why no worker of the plan could give a call its caller's context, or returns nil.
func inexact(plan *Plan, program process.Program) error {
	switch c := program.Caller; {
	case c == nil:
	case c.Inexact != nil:
		return c.Inexact
	case plan.Way != Forked && c.Attributes.LimitsCPU():
		return errors.New("its limit on processor time would count earlier calls too")
	case len(c.Inherited) == 0:
	case program.Sandbox != nil:
		// A sandbox keeps from its program the descriptors that no argument names.
		if slices.ContainsFunc(program.Args, func(arg string) bool { return strings.Contains(arg, "/fd/") }) {
			return errors.New("it is confined, and an argument names a descriptor")
		}
	}
	return nil
}

// addContext completes a request, and returns the files to attach.
func (x *Exchange) addContext(m Message) []*os.File {
	c := x.program.Caller
	if c == nil {
		return x.call.Files
	}
	m["open-files"] = []string{strconv.FormatUint(c.Attributes.OpenFiles(), 10)}
	if x.way == Forked && c.Terminal != nil {
		m["tty"] = []string{""}
	}
	if x.program.Sandbox != nil {
		return x.call.Files
	}
	for _, fd := range c.Descriptors {
		m["fd"] = append(m["fd"], strconv.Itoa(fd))
	}
	return slices.Concat(x.call.Files, c.Inherited)
}

// relayTerminal connects a pseudo-terminal to the caller's terminal until the exchange is closed.
func (x *Exchange) relayTerminal(master *os.File) (err error) {
	x.stopRelay, err = terminal.Relay(master, x.program.Caller)
	return err
}

// coldWait is how long a worker's start is put off for a program that runs in place.
const coldWait = 5 * time.Second

// afterCaller calls ended when the program that ng executes has ended, and then prepare, which would have taken
// processors from that program. Prepare runs earlier after coldWait, or if another call looks for a worker with the key.
func (p *Pool) afterCaller(key Key, pid int, ended, prepare func()) {
	var entry *func()
	once := sync.OnceFunc(func() {
		prepare()
		p.putOff.CompareAndDelete(key, entry)
	})
	entry = &once
	p.putOff.Store(key, entry)
	late := time.AfterFunc(coldWait, once)
	go func() {
		process.AwaitExit(p.ctx, pid)
		late.Stop()
		ended()
		once()
	}()
}

// hurry starts the worker for a key that afterCaller has put off, if there is one.
func (p *Pool) hurry(key Key) {
	if entry, ok := p.putOff.Load(key); ok {
		(*entry.(*func()))()
	}
}

// letGoTime is how long a call runs before the server and ng close their copies of its descriptors. Most calls end sooner.
const letGoTime = 100 * time.Millisecond

// letGoSoon sees to it that the other end of a pipe notices when the program closes its own, as a parent may wait for that
// before it goes on. Only stderr is kept, to report a worker's failure. Call the result when the program has ended.
func (x *Exchange) letGoSoon() (ended func()) {
	c := x.program.Caller
	if c == nil || !c.LetsGo {
		return func() {}
	}
	done := make(chan struct{})
	timer := time.AfterFunc(letGoTime, func() {
		defer close(done)
		for _, file := range slices.Concat(x.call.Files[:2], c.Inherited) {
			_ = file.Close()
		}
		c.Answer(caller.Answer{Action: caller.LetGo})
	})
	return func() {
		if !timer.Stop() {
			<-done
		}
	}
}
