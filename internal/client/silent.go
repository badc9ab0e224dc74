package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"nailgun/internal/address"
	"nailgun/internal/lookup"
	"nailgun/internal/procfs"
	"nailgun/protocol/ngp"
)

// This file is about a server that is there but does not answer, as after SIGSTOP.

// silenceLimit is how long a server that the user has not named may take to start or to answer.
const silenceLimit = 2 * time.Second

// A silentError is about such a server. Its pid is 0 if that is not known.
type silentError struct{ pid int }

func (e silentError) Error() string {
	switch {
	case e.pid == 0:
		return "the server does not answer"
	case isStopped(e.pid):
		return fmt.Sprintf("the server (pid %d) is stopped\nhint: kill -CONT %[1]d continues it, and nailgun stop ends it", e.pid)
	}
	return fmt.Sprintf("the server (pid %d) does not answer\nhint: nailgun stop ends it", e.pid)
}

func isSilent(err error) bool {
	_, silent := errors.AsType[silentError](err)
	return silent
}

func isStopped(pid int) bool {
	process, _ := procfs.Of(pid).Process()
	return process.State == procfs.Stopped || process.State == procfs.Traced
}

// runPromptly makes a call of a server that must answer within silenceLimit.
func runPromptly(client ngp.Client, conn net.Conn, request *ngp.Request) (ngp.Status, error) {
	pid := address.PeerPID(conn)
	client.AnswerTimeout = silenceLimit
	status, err := client.Run(context.Background(), conn, request)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = silentError{pid}
	}
	return status, err
}

// ping makes a call that changes nothing, and closes the connection.
func ping(conn net.Conn) (ngp.Status, error) {
	return runPromptly(ngp.Client{}, conn, &ngp.Request{Command: "ng-version", Dir: "/"})
}

// checkResponsive returns a silentError unless a server will read what is sent on the connection. Descriptors
// that it does not read would stay open in its queue, and whoever reads the command's output would never see the end.
// A server of this very binary is taken at the kernel's word, which saves each call a round trip; isTwin says so.
func checkResponsive(conn net.Conn, pid int) (isTwin bool, err error) {
	remote, local := conn.RemoteAddr().(*net.UnixAddr)
	if !local {
		return false, nil // No descriptors travel there, and it has answered a ping when it was dialled.
	}
	server, _ := procfs.Of(pid).Process()
	if server.State == procfs.Stopped {
		return false, silentError{pid}
	}
	if server.State == procfs.Running || server.State == procfs.Sleeping {
		theirs, theirErr := os.Stat(procfs.Of(pid).Path("exe"))
		ours, ourErr := os.Stat(procfs.Self.Path("exe"))
		if theirErr == nil && ourErr == nil && os.SameFile(theirs, ours) {
			return true, nil
		}
	}
	if other, err := dialTrusted(address.Address{Network: "unix", Place: remote.Name}); err == nil {
		if _, err := ping(other); isSilent(err) {
			return false, err
		}
	}
	return false, nil
}

// keepAwake continues a server that is stopped while it has a call of this process, until over is called.
// The call's end and its signals go through the server, and the call cannot be taken back.
func keepAwake(pid int) (over func()) {
	ctx, cancel := context.WithCancel(context.Background())
	late := time.AfterFunc(silenceLimit/2, func() {
		for ; pid != 0 && ctx.Err() == nil; time.Sleep(silenceLimit / 2) {
			wake(pid)
		}
	})
	return func() {
		late.Stop()
		cancel()
	}
}

func wake(pid int) {
	if isStopped(pid) {
		_ = syscall.Kill(pid, syscall.SIGCONT)
	}
}

// endSilent ends a silent server, by signals. It reports false for any process that is not a server of this program's.
func endSilent(pid int) bool {
	args := procfs.Of(pid).Args()
	server, seen := procfs.Of(pid).Process()
	if !seen || len(args) == 0 || !lookup.IsOwnName(filepath.Base(args[0])) || !slices.Contains(args, "serve") {
		return false
	}
	if syscall.Kill(pid, syscall.SIGTERM) != nil || syscall.Kill(pid, syscall.SIGCONT) != nil {
		return false
	}
	// One that has closed its sockets is letting its calls finish, as after any stop.
	for deadline := time.Now().Add(silenceLimit); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if now, _ := procfs.Of(pid).Process(); now.ID != server.ID || now.State == procfs.Zombie || !listensOnOwnSocket(pid) {
			return true
		}
	}
	return syscall.Kill(pid, syscall.SIGKILL) == nil
}

func listensOnOwnSocket(pid int) bool {
	return slices.ContainsFunc(OwnSockets(), func(socket address.Address) bool {
		conn, err := socket.DialWithin(0)
		if err != nil {
			return errors.Is(err, syscall.EAGAIN)
		}
		defer conn.Close()
		return address.PeerPID(conn) == pid
	})
}
