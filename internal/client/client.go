// Package client is ng. It is on the path of every call, so it parses its own
// options and reads no configuration. It assumes that it owns the process.
//
// Start at [Main]. A call without an address goes on in here_linux.go, and one that no worker takes in inplace_linux.go.
package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"strings"
	"syscall"

	"github.com/mattn/go-isatty"
	"golang.org/x/sys/unix"

	"nailgun/internal/self"
	"nailgun/protocol/ngp"
)

// An Error is a failure of the client, with its exit code.
type Error struct {
	Code int
	Err  error
}

func (e *Error) Error() string { return e.Err.Error() }

func (e *Error) Unwrap() error { return e.Err }

// Main runs the command, or if that is empty the first of args, and returns the exit code.
func Main(command string, args []string) int {
	return conclude(run(command, args))
}

// conclude reports a failure, and ends as the command did.
func conclude(status ngp.Status, err error) int {
	if failure, ok := errors.AsType[*Error](err); ok {
		report(err)
		return failure.Code
	}
	if status.Signal != 0 {
		raise(status.Signal)
	}
	return status.Code & 0xff
}

func report(err error) {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintf(os.Stderr, "ng: %s\n", line)
	}
}

func run(command string, args []string) (status ngp.Status, err error) {
	v, err := parse(command, args)
	if err != nil {
		return status, &Error{ngp.ExitBadArguments, fmt.Errorf("%w\nhint: see ng --nailgun-help", err)}
	}
	if v.version {
		version, _ := self.Version()
		_, err = fmt.Println("NailGun client version", version)
	}
	switch {
	case v.help:
		_, err = fmt.Print(usage())
		return status, explain(err)
	case v.close:
		return status, explain(err)
	case !v.named:
		fmt.Fprint(os.Stderr, usage())
		return ngp.Status{Code: ngp.ExitBadArguments}, nil
	}
	v.useOwnStreams()
	defer watchPipes()()
	if v.off && v.isProgram() && runtime.GOOS == "linux" {
		v.server, v.port = "", ""
	}
	if v.server != "" || v.port != "" {
		return v.call(true)
	}
	return v.withOtherServers(v.callFromHere)
}

func (v *invocation) useOwnStreams() {
	v.request.Stdin, v.request.Stdout, v.request.Stderr = os.Stdin, os.Stdout, os.Stderr
	for fd := range v.request.Terminal {
		v.request.Terminal[fd] = isatty.IsTerminal(uintptr(fd))
	}
	var out, errOut syscall.Stat_t
	v.request.Merged = syscall.Fstat(1, &out) == nil && syscall.Fstat(2, &errOut) == nil && out.Dev == errOut.Dev && out.Ino == errOut.Ino
	var in syscall.Stat_t
	mode, _ := unix.FcntlInt(0, unix.F_GETFL, 0)
	v.request.NoStdin = mode&unix.O_ACCMODE == unix.O_WRONLY || syscall.Fstat(0, &in) == nil && in.Mode&unix.S_IFMT == unix.S_IFDIR
}

// Call runs one of a server's own nails on the given streams, in the server that ng would use, which must answer promptly.
// Its error is an [*Error].
func Call(words []string, stdin io.Reader, stdout, stderr io.Writer) (ngp.Status, error) {
	v, _ := parse(words[0], nil)
	v.request.Args, v.request.Stdin, v.request.Stdout, v.request.Stderr = words[1:], stdin, stdout, stderr
	if v.server != "" || v.port != "" {
		return v.endIfSilent(v.call(false))
	}
	return v.withOtherServers(func() (ngp.Status, error) { return v.call(false) })
}

// call has the server run the command, whatever it is.
func (v *invocation) call(forwardSignals bool) (status ngp.Status, err error) {
	client, err := v.newClient()
	if err != nil {
		return status, err
	}
	if v.request.Dir, err = syscall.Getwd(); err != nil {
		return status, &Error{ngp.ExitBadArguments, fmt.Errorf("cannot tell the working directory: %w\nhint: if it was removed, cd to another", err)}
	}
	for attempt := 1; ; attempt++ {
		conn, perUser, err := v.connect()
		if err != nil {
			return status, err
		}
		if forwardSignals && client.Signals == nil {
			if client.Signals, err = catchSignals(); err != nil {
				return status, &Error{ngp.ExitNoSocket, err}
			}
		}
		v.request.Retries = perUser && attempt < maxAttempts
		if forwardSignals {
			status, err = client.Run(context.Background(), conn, &v.request)
		} else if status, err = runPromptly(*client, conn, &v.request); isSilent(err) {
			return status, &Error{ngp.ExitCannotConnect, err}
		}
		// A server of ours that was just leaving has not begun the call.
		if !v.request.Retries || !errors.Is(err, ngp.ErrNoAnswer) {
			return status, explain(err)
		}
	}
}

// newClient also completes the request, but for its directory.
func (v *invocation) newClient() (*ngp.Client, error) {
	client := &ngp.Client{Raise: raise}
	if err := client.Stdin.UnmarshalText([]byte(v.stdin)); err != nil {
		return nil, &Error{ngp.ExitBadArguments, err}
	}
	v.request.Umask, v.request.Group = new(syscall.Umask(0)), syscall.Getpgrp()
	syscall.Umask(*v.request.Umask)
	return client, nil
}

const maxAttempts = 5

func explain(err error) error {
	pathErr, local := errors.AsType[*fs.PathError](err)
	switch {
	case err == nil:
		return nil
	case local:
		// The fault is in the caller's own streams, where the bare command would have met it.
		return &Error{1, fmt.Errorf("cannot %s %s: %w", pathErr.Op, strings.TrimPrefix(pathErr.Path, "/dev/"), pathErr.Err)}
	case errors.Is(err, ngp.ErrNoAnswer):
		return &Error{ngp.ExitBroken, fmt.Errorf("%w\nhint: if that address is a forward, see whether a server listens behind it", err)}
	case errors.Is(err, ngp.ErrUnexpectedChunk):
		return &Error{ngp.ExitUnexpectedChunk, fmt.Errorf("%w\nhint: is that a Nailgun server?", err)}
	}
	return &Error{ngp.ExitBroken, fmt.Errorf("%w\nhint: the command may have run in part; the server's log may say more", err)}
}
