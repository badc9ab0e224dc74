package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/address"
	"nailgun/internal/caller"
	"nailgun/internal/inherited"
	"nailgun/internal/pathname"
	"nailgun/internal/procfs"
	"nailgun/internal/quick"
	"nailgun/internal/relay"
	"nailgun/internal/self"
	"nailgun/protocol/ngp"
)

// groupWait is how long a signal for ng alone waits to see whether the same one follows for the group.
const groupWait = 25 * time.Millisecond

// A localCall is one that must have this process's context: in a worker, or else in this process's place.
type localCall struct {
	*invocation
	client       *ngp.Client
	announcement caller.Announcement
	refusals     int            // how many servers have sent the call elsewhere
	serverPID    int            // of the last try, or 0
	witness      *relay.Witness // nil until signals are caught
	// begun is the connection on which package quick has sent the request, until that try is over.
	begun net.Conn
}

// callFromHere makes a call that was given no address.
func (v *invocation) callFromHere() (status ngp.Status, err error) {
	c, err := newLocalCall(v)
	if err != nil {
		return status, err
	}
	defer c.endWitness()
	c.canRunInPlace = true
	if c.off && !c.needsServer() {
		return ngp.Status{Code: c.resolveAlone()}, nil
	}
	var answer caller.Answer
	for attempt := 1; ; {
		conn, perUser, err := c.connectAfter(answer.Action)
		if failure, ok := errors.AsType[*Error](err); ok && failure.Code == ngp.ExitCannotConnect {
			return c.withoutServer(failure.Err)
		} else if err != nil {
			return status, err
		}
		c.request.Retries = perUser && attempt < maxAttempts
		status, answer, err = c.try(conn)
		switch {
		case isSilent(err):
			return c.withoutServer(err)
		case c.request.Retries && (errors.Is(err, ngp.ErrNoAnswer) || answer.Action == caller.Again):
			// A server of ours that was just leaving has not begun the call.
			attempt++
			c.refusals, c.announcement.Last = 0, false
		case errors.Is(err, ngp.ErrNoAnswer) && perUser:
			return c.withoutServer(errors.New("each server that was started left at once"))
		case err != nil || answer.Action == "":
			return status, err
		case !c.announcement.Last && (answer.Action == caller.Elsewhere || answer.Action == caller.ElsewhereAlways):
			c.refusals++
			c.announcement.Confined = c.announcement.Confined || answer.Confined
		default:
			return c.runInPlace(answer)
		}
		c.dieIfSignalled()
	}
}

// withoutServer runs the command here, since no server has taken it, if that can be.
func (c *localCall) withoutServer(cause error) (ngp.Status, error) {
	if c.needsServer() {
		return ngp.Status{}, &Error{ngp.ExitCannotConnect, cause}
	}
	c.explainFallback(cause)
	return ngp.Status{Code: c.resolveAlone()}, nil
}

// explainFallback tells a person why the command runs without a server. A program that reads stderr gets only the command's own.
func (c *localCall) explainFallback(cause error) {
	if c.request.Terminal[2] || caller.IsOn(c.request.Getenv(caller.ExplainVariable)) {
		report(fmt.Errorf("running %s without a server: %w", pathname.Quote(c.request.Command), cause))
	}
}

// connectAfter connects to the server that is next after an answer.
func (c *localCall) connectAfter(action caller.Action) (conn net.Conn, perUser bool, err error) {
	if c.begun != nil {
		return c.begun, true, nil
	}
	if c.refusals > 0 {
		if names := contextNames(); c.refusals <= len(names) {
			if conn = dialContext(names[c.refusals-1], action == caller.ElsewhereAlways); conn != nil {
				c.announcement.Last = c.refusals == len(names)
				return conn, true, nil
			}
		}
		c.announcement.Last = true // The first server counts the call, and leaves it to this process.
	}
	return c.connect()
}

// Intercepted runs a program that a followed program was about to execute: in a worker of
// the server on the socket if that can be, and else here. It returns the exit code.
func Intercepted(socket, path string, args []string) int {
	v := &invocation{request: ngp.Request{Command: path, Args: args, Env: os.Environ()}}
	v.useOwnStreams()
	bare := caller.Answer{Action: caller.Execute, Path: path, Args: args, Env: v.request.Env}
	c, err := newLocalCall(v)
	var conn net.Conn
	off := caller.IsOn(v.request.Getenv(offVariable))
	if err == nil && c.begun != nil {
		conn = c.begun
	} else if err == nil && !off {
		conn, err = dialTrusted(address.Address{Network: "unix", Place: socket})
	}
	if err != nil || off {
		return cmp.Or(c, &localCall{}).execute(bare)
	}
	c.announcement.Intercepted, c.request.Retries = true, true
	stop := watchPipes()
	status, answer, err := c.try(conn)
	stop()
	if answer.Action != "" || errors.Is(err, ngp.ErrNoAnswer) || isSilent(err) {
		if answer.Action == caller.ExecuteFollowed {
			bare.Action = answer.Action
		}
		return c.execute(bare)
	}
	c.endWitness()
	return conclude(status, err)
}

// newLocalCall makes this process show the context that it was given, and collects what the kernel cannot show.
func newLocalCall(v *invocation) (*localCall, error) {
	begun := begunCall()
	client, err := v.newClient()
	if err != nil {
		return nil, err
	}
	inherited.RestoreSignals()
	inherited.RestoreFileLimit()
	// The files below must leave room for the socket, the pipe for signals and Go's poller.
	if err := self.CheckSpare(4 + self.PollerDescriptors); err != nil && begun == nil {
		return nil, dialError(address.Address{}, err, "")
	}
	if v.request.Dir, err = syscall.Getwd(); err != nil {
		v.request.Dir = ownDirectory
	}
	c := &localCall{invocation: v, client: client, begun: begun}
	fds, listed := inheritedDescriptors()
	c.announcement.LetsGo = true
	c.announcement.Unusual = !listed || len(fds) > caller.MaxInherited || inherited.ClosedStream()
	if !c.announcement.Unusual {
		c.announcement.Descriptors = fds
		for _, fd := range fds {
			v.request.ExtraFiles = append(v.request.ExtraFiles, os.NewFile(uintptr(fd), "inherited"))
		}
	}
	if fd, err := unix.Open("/dev/tty", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err == nil {
		c.announcement.HasTerminal, v.request.ExtraFiles = true, append(v.request.ExtraFiles, os.NewFile(uintptr(fd), "terminal"))
	}
	return c, nil
}

// begunCall returns the connection on which package quick has sent the request, or nil.
func begunCall() net.Conn {
	fd, ok := quick.Begun()
	if !ok {
		return nil
	}
	socket := os.NewFile(uintptr(fd), "server")
	conn, err := net.FileConn(socket)
	_ = socket.Close()
	if err != nil {
		os.Exit(conclude(ngp.Status{}, explain(err))) // The call may have begun, so it must not run again.
	}
	return conn
}

// ownDirectory names the working directory where no other path leads to it. In the server it would name the server's own.
const ownDirectory = string(procfs.Self) + "/cwd"

// inheritedDescriptors lists those above 2 that a program would get from this process.
func inheritedDescriptors() (fds []int, listed bool) {
	open, err := procfs.Self.Descriptors()
	for _, fd := range open {
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); fd > 2 && err == nil && flags&unix.FD_CLOEXEC == 0 {
			fds = append(fds, fd)
		}
	}
	return fds, err == nil
}

// try makes the call of one server. If the answer has an Action, nothing has run.
func (c *localCall) try(conn net.Conn) (status ngp.Status, answer caller.Answer, err error) {
	c.serverPID = address.PeerPID(conn)
	isBegun, isTwin := c.begun != nil, true
	c.begun = nil
	if !isBegun {
		if isTwin, err = checkResponsive(conn, c.serverPID); err != nil {
			_ = conn.Close()
			return status, answer, err
		}
	}
	if c.witness == nil {
		if err := c.catchSignals(); err != nil {
			return status, answer, &Error{ngp.ExitNoSocket, err}
		}
	}
	if c.serverPID != 0 {
		// Under Yama, the server can trace what this process executes only with this permission.
		_ = unix.Prctl(unix.PR_SET_PTRACER, uintptr(c.serverPID), 0, 0, 0)
		c.announcement.Fenced = !caller.CanInspect(c.serverPID)
	}
	c.request.Extensions = c.announcement.Words()
	var decodeErr error
	client := *c.client
	client.Resume = isBegun
	client.Told = func(note string) {
		answer, decodeErr = caller.DecodeAnswer(note)
		switch answer.Action {
		case caller.Attending:
			answer = caller.Answer{}
			relay.CatchToo(caller.FatalSignals()...)
		case caller.LetGo:
			answer = caller.Answer{}
			c.letGo()
		}
	}
	over := keepAwake(c.serverPID)
	if isTwin {
		status, err = runPromptly(client, conn, &c.request)
	} else {
		// This may be a stock server, which says nothing until its nail does. Its silence would not show that nothing has begun.
		status, err = client.Run(context.Background(), conn, &c.request)
	}
	over()
	if isSilent(err) {
		return status, answer, err
	}
	if answer.Action != "" {
		return status, answer, nil // The call is this process's now, whatever became of the server.
	}
	if decodeErr != nil {
		err = fmt.Errorf("%w: %w", ngp.ErrUnexpectedChunk, decodeErr)
	}
	return status, answer, explain(err)
}

// letGo puts /dev/null in the place of each descriptor that the program has been given, but for stderr.
func (c *localCall) letGo() {
	null, err := unix.Open(os.DevNull, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer unix.Close(null)
	for _, fd := range append([]int{0, 1}, c.announcement.Descriptors...) {
		_ = unix.Dup3(null, fd, 0) // If this fails, the other end only learns later that the program has closed it.
	}
}

// catchSignals collects the signals for the nail, each marked if it was sent to this process alone.
func (c *localCall) catchSignals() error {
	relay.Default(unix.SIGXCPU, unix.SIGXFSZ, unix.SIGTRAP, unix.SIGSYS, unix.SIGPROF)
	inherited.RestoreSignals()
	caught, err := relay.Catch(caller.PassedSignals[:]...)
	if err != nil {
		return err
	}
	witness, marked := relay.NewWitness(), make(chan os.Signal)
	go func() {
		for received := range caught {
			sig := received.(syscall.Signal)
			alone := witness.Alone(sig)
			if alone && sig != unix.SIGWINCH {
				// timeout(1) signals its child and then the group, and the call must not end between the two.
				time.Sleep(groupWait)
				alone = witness.Alone(sig)
			}
			if alone {
				sig |= ngp.SignalAlone
			}
			marked <- sig
		}
	}()
	c.witness, c.client.Signals = witness, marked
	return nil
}

func (c *localCall) endWitness() {
	if c.witness != nil {
		c.witness.Close()
	}
}

// dieIfSignalled acts on a signal that went to a server which did not run the call.
func (c *localCall) dieIfSignalled() {
	for _, sig := range caller.FatalSignals() {
		if relay.Seen(sig) && !inherited.Ignored(sig) {
			c.endWitness()
			relay.Raise(sig)
		}
	}
}
