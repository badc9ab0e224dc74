package python

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"syscall"
	"time"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// beginGrace is how long a child may still take to answer when its call has been cancelled.
const beginGrace = time.Second

// A staleError is the reason for a cold call whose worker is of no further use.
type staleError string

func (e staleError) Error() string { return string(e) }

// A child is a fork of a worker that has begun a call.
type child struct {
	host *host
	conn *net.UnixConn
	from *bufio.Reader
	pid  int
}

// begin hands a call to a child of the worker. After an error nothing has run, and the call may run cold.
func (h *host) begin(ctx context.Context, cmd *command, files [3]*os.File) (*child, error) {
	if h.granted != cmd.granted() {
		return nil, staleError("its directory or a granted path was replaced")
	}
	conn, err := h.child()
	if err != nil {
		return nil, staleError("its worker could not be reached: " + err.Error())
	}
	c := &child{host: h, conn: conn, from: bufio.NewReader(conn)}
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now().Add(beginGrace)) })()
	// The child says "began" before it runs anything, so a failure to send shows in what is read.
	_ = send(conn, cmd.request(message{}), files[:]...)
	answer, _ := receive(c.from)
	var began bool
	if c.pid, began = answer.number("began"); began {
		return c, nil
	}
	_ = conn.Close()
	switch {
	case answer["declined"] == nil:
		return nil, staleError("its worker had died")
	case answer["stale"] != nil:
		return nil, staleError(fmt.Sprintf("%.200s", answer["declined"][0]))
	}
	return nil, fmt.Errorf("%.200s", answer["declined"][0])
}

// attend sees the call to its end. It returns the exit code, and what the child reported of its imports.
func (c *child) attend(ctx context.Context, call *ngp.Call) (code int, report message) {
	defer c.conn.Close()
	// A child that is gone already cannot be checked, and needs no signals.
	owned := c.host.owns(c.pid)
	if owned {
		defer process.Attend(ctx, call, process.Job{Group: c.pid, Child: true})()
	}
	over := make(chan struct{})
	defer close(over)
	go func() {
		select {
		case <-c.host.Exited():
			// The program's own forks may keep the socket open.
			_ = c.conn.CloseRead()
		case <-over:
		}
	}()
	status, report, err := c.wait(call)
	if owned && (err != nil || c.host.confined) {
		// A sandbox, too, ends what its program leaves behind.
		_ = syscall.Kill(-c.pid, syscall.SIGKILL)
	}
	if err != nil {
		c.host.Retire("it failed in a call")
		return process.Fail(call, fmt.Errorf("the Python worker %w; the call may have done part of its work", err)), report
	}
	return process.ExitCode(call, status), report
}

func (c *child) wait(call *ngp.Call) (syscall.WaitStatus, message, error) {
	report := message{}
	for {
		m, err := receive(c.from)
		if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
			return 0, report, errors.New("died")
		}
		if err != nil {
			return 0, report, fmt.Errorf("failed: %w", err)
		}
		for _, key := range []string{"module", "unfit", "unsteady"} {
			report[key] = union(report[key], m[key])
		}
		if failed := union(nil, m["failed"]); failed != nil {
			report["module"] = slices.DeleteFunc(report["module"], func(name string) bool { return slices.Contains(failed, name) })
		}
		number, ok := m.number("status")
		switch status := syscall.WaitStatus(number); {
		case !ok:
		case !status.Stopped():
			return status, report, nil
		default:
			call.Stopped(status.StopSignal())
		}
	}
}
