package client

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"nailgun/internal/address"
	"nailgun/internal/launch"
	"nailgun/internal/self"
)

const (
	startTimeout = 30 * time.Second
	lockPoll     = 2 * time.Millisecond
	// leastDescriptors is the lowest limit that a server may inherit, since every later call lives under it.
	leastDescriptors = 256
)

// errLeft is in the error for a server that was started, and made way for another before it could be reached.
var errLeft = errors.New("it left at once")

// startServer starts a server on a socket in the user's own directory, and connects to it.
// It waits up to limit for another caller that is doing the same, and as long for the server.
func startServer(socket address.Address, limit time.Duration) (conn net.Conn, err error) {
	for range maxAttempts {
		if conn, err = startInTurn(socket, limit); !errors.Is(err, errLeft) {
			break
		}
		time.Sleep(5 * lockPoll) // The caller that it made way for gets the next turn.
	}
	return conn, err
}

// startInTurn makes one try. Callers take turns, so all but the first find a server running.
func startInTurn(socket address.Address, limit time.Duration) (net.Conn, error) {
	var lock *os.File
	dir, err := socket.PrivateDir()
	if err == nil {
		lock, err = os.OpenFile(filepath.Join(dir, "start.lock"), os.O_RDWR|os.O_CREATE, 0o600)
	}
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	// The lock's holder may have been stopped with Ctrl-Z, so it is not awaited for long. Only one server can listen anyway.
	for deadline := time.Now().Add(min(limit, startTimeout/3)); ; time.Sleep(lockPoll) {
		err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if conn, err := dialTrusted(socket); err == nil {
			return conn, nil
		}
		if !errors.Is(err, syscall.EWOULDBLOCK) || time.Now().After(deadline) {
			break
		}
	}
	spawnErr := spawn(socket, limit)
	conn, err := dialTrusted(socket)
	if err != nil && spawnErr != nil {
		return nil, spawnErr
	} else if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.ECONNRESET) {
		return nil, fmt.Errorf("%w: %w", errLeft, err)
	}
	return conn, err
}

// spawn starts a server that keeps nothing of the caller's, and waits for its ready line.
func spawn(socket address.Address, patience time.Duration) error {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) == nil && limit.Max < leastDescriptors {
		return fmt.Errorf("it would inherit a limit of %d open files, and needs %d", limit.Max, leastDescriptors)
	}
	binary, err := self.Path()
	if err != nil {
		return err
	}
	// The intermediate process lives until its stdin ends.
	stdin, release, err := os.Pipe()
	if err != nil {
		return err
	}
	defer stdin.Close()
	defer release.Close()
	answer, output, err := os.Pipe()
	if err != nil {
		return err
	}
	defer answer.Close()
	pid, err := syscall.ForkExec(binary, []string{"nailgun", launch.DetachFlag, "nailgun", "serve", "--on-demand", socket.String()}, &syscall.ProcAttr{
		Env: os.Environ(), Files: []uintptr{stdin.Fd(), output.Fd(), output.Fd()}, Sys: &syscall.SysProcAttr{Setsid: true},
	})
	if err = errors.Join(err, output.Close()); err != nil {
		return err
	}
	// The server identifies its seccomp filters by its ancestors, so the intermediate process must live until it is ready.
	defer func() {
		_ = release.Close()
		for {
			if _, err := syscall.Wait4(pid, nil, 0, nil); !errors.Is(err, syscall.EINTR) {
				return
			}
		}
	}()
	_ = answer.SetReadDeadline(time.Now().Add(patience))
	said := bufio.NewReader(answer)
	line, err := said.ReadString('\n')
	if strings.HasPrefix(line, "NGServer") {
		return nil
	}
	if rest, _ := io.ReadAll(said); line != "" {
		return errors.New(strings.ReplaceAll(strings.TrimSpace(line+string(rest)), "nailgun: ", ""))
	}
	return fmt.Errorf("it did not report that it was ready: %w", err)
}
