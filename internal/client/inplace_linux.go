package client

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"nailgun/internal/address"
	"nailgun/internal/caller"
	"nailgun/internal/inherited"
	"nailgun/internal/lookup"
	"nailgun/internal/procfs"
	"nailgun/internal/relay"
	"nailgun/internal/self"
	"nailgun/internal/xdg"
	"nailgun/nails"
	"nailgun/protocol/ngp"
)

// runInPlace does what a server has left to this process. It returns only if no program takes the process's place.
func (c *localCall) runInPlace(answer caller.Answer) (ngp.Status, error) {
	switch {
	case (answer.Action == caller.Execute || answer.Action == caller.ExecuteFollowed) && mayCommand(c.serverPID):
		return ngp.Status{Code: c.execute(answer)}, nil
	case answer.Private:
		return ngp.Status{}, &Error{ngp.ExitRefused, fmt.Errorf(
			"only the server knows %q, and that is not one of this context\nhint: to run it there, give the server's address in NAILGUN_SERVER", c.request.Command)}
	}
	return ngp.Status{Code: c.resolve(answer)}, nil
}

// mayCommand reports whether the process that listens may choose what this one executes. A server in
// a sandbox or a container, or on another machine behind a forward, would gain this process's rights.
func mayCommand(pid int) bool {
	own, err := caller.Own()
	process, seen := procfs.Of(pid).Process()
	args := procfs.Of(pid).Args()
	if err != nil || !seen || len(args) == 0 {
		return false
	}
	// With socket activation, the listener is systemd's.
	if name := filepath.Base(args[0]); !lookup.IsOwnName(name) && name != "systemd" {
		return false
	}
	listener, err := own.Read(process)
	return err == nil && listener.Identity == own.Identity
}

// handedOn is the variable by which ng knows, with no server, that a wrapper has handed a command back to it.
const handedOn = "NAILGUN_HANDED_ON"

// resolveAlone runs the command here, for a caller that can have no server.
func (c *localCall) resolveAlone() int {
	var answer caller.Answer
	if perUser, err := address.PerUser(); err == nil {
		answer.Protected = []string{filepath.Dir(perUser.Place)}
	}
	linked := slices.ContainsFunc(filepath.SplitList(c.request.Getenv("PATH")), func(dir string) bool {
		return lookup.LeadsToSelf(filepath.Join(dir, c.request.Command))
	})
	if linked {
		mark := fmt.Sprintf("%x:", sha256.Sum256(fmt.Appendf(nil, "%q", slices.Concat([]string{c.request.Dir, c.request.Command}, c.request.Args))))
		if count, repeated := strings.CutPrefix(c.request.Getenv(handedOn), mark); repeated {
			answer.Repeats, _ = strconv.Atoi(count)
		}
		c.setenv(handedOn, mark+strconv.Itoa(answer.Repeats+1))
	}
	return c.resolve(answer)
}

// resolve finds the nail as a server with this process's view of the files would, and runs it here.
func (c *localCall) resolve(answer caller.Answer) (code int) {
	// A bundled nail runs in this process, and ends of a signal as a program would.
	relay.Default(append(caller.FatalSignals(), unix.SIGTSTP)...)
	inherited.RestoreSignals()
	c.endWitness()
	c.dieIfSignalled()

	call := &ngp.Call{Request: c.request, Files: []*os.File{os.Stdin, os.Stdout, os.Stderr}}
	here, hereErr := os.Stat(".")
	if named, err := os.Stat(call.Dir); hereErr == nil && (err != nil || !os.SameFile(here, named)) {
		call.Dir = ownDirectory
	}
	// A grant cannot be narrowed by a path that is not there.
	protected := slices.DeleteFunc(answer.Protected, func(path string) bool { return unix.Access(path, unix.F_OK) != nil })
	definitions, _ := nails.UserDefinitions(call.Getenv)
	cache, _ := xdg.Cache()
	runner := nails.NewRunner(nails.Config{
		Definitions: definitions, CacheDir: cache, Sockets: protected, Stop: func() {}, Log: slog.New(slog.DiscardHandler),
	})
	var command *caller.Answer
	code = runner.ServeCall(caller.With(context.Background(), &caller.Caller{
		Announcement: caller.Announcement{Confined: answer.Confined || c.announcement.Confined},
		Here:         true, Inexact: errors.New("there are no workers here"), Repeats: answer.Repeats,
		Answer: func(answer caller.Answer) { command = &answer },
	}), call)
	if command != nil {
		return c.execute(*command)
	}
	return code
}

// execute puts a program in this process's place. If that fails, it says why and returns a shell's exit code.
func (c *localCall) execute(command caller.Answer) int {
	if command.Path == "" {
		command.Path, _ = self.Path()
	}
	if command.Action != caller.ExecuteFollowed {
		_ = unix.Prctl(unix.PR_SET_PTRACER, 0, 0, 0, 0) // It fails where there is no Yama.
	}
	c.endWitness()
	inherited.Restore()
	c.dieIfSignalled()
	err := syscall.Exec(command.Path, command.Args, command.Env)
	if errors.Is(err, syscall.ENOEXEC) && lookup.IsText(command.Path) {
		// This is how shells and execvp run a script that lacks a #! line.
		err = syscall.Exec("/bin/sh", slices.Concat([]string{"sh", command.Path}, command.Args[1:]), command.Env)
	}
	runtime.KeepAlive(c) // Its files are descriptors that the program inherits.
	fmt.Fprintf(os.Stderr, "nailgun: cannot run %q: %v\n", command.Path, err)
	if errors.Is(err, syscall.ENOENT) {
		return 127
	}
	return ngp.ExitRefused
}
