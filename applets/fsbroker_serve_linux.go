package applets

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker"
	"nailgun/internal/address"
	"nailgun/internal/confine"
	"nailgun/internal/lookup"
	"nailgun/internal/pathname"
	"nailgun/internal/relay"
	"nailgun/protocol/fsop"
)

// The shell's codes for a command that did not start.
const (
	exitCannotExecute = 126
	exitNotFound      = 127
)

// grants returns the grants that the flags ask for.
func (f *grantFlags) grants() (grants []fsbroker.Grant, err error) {
	for _, flag := range []struct {
		specs  []string
		access fsbroker.Access
		try    bool
	}{
		{f.Ro, fsbroker.ReadOnly, false}, {f.RoTry, fsbroker.ReadOnly, true}, {f.Rw, fsbroker.ReadWrite, false},
		{f.RwTry, fsbroker.ReadWrite, true}, {f.Create, fsbroker.Create, false},
	} {
		for _, spec := range f.placed(flag.specs) {
			grant := fsbroker.Grant{Path: spec, Access: flag.access}
			if !f.Literal {
				if grant, err = fsbroker.ParseGrant(spec, grant.Access); err != nil {
					return nil, err
				}
			}
			if !flag.try || !confine.Missing(grant.Path) {
				grants = append(grants, grant)
			}
		}
	}
	patterns := slices.Clone(f.HideLater)
	for _, written := range f.placed(f.Hide) {
		paths := []string{written}
		if !f.Literal && confine.IsPattern(written) {
			if paths, err = confine.Expand(written); err != nil {
				return nil, err
			}
			patterns = append(patterns, written)
		}
		for _, path := range paths {
			grants = append(grants, fsbroker.Grant{Path: path, Access: fsbroker.Hide})
		}
	}
	for _, pattern := range patterns {
		dir, rest := confine.SplitPattern(pattern)
		grants = append(grants, fsbroker.Grant{Path: dir, At: rest, Access: fsbroker.Hide})
	}
	return grants, nil
}

// protectLog adds the grants that keep a log which has been opened read-only, wherever a writable grant shows it.
func (f *grantFlags) protectLog(grants []fsbroker.Grant) []fsbroker.Grant {
	if f.Log == nil || !isFile(*f.Log) {
		return grants
	}
	absolute := func(path string) string {
		dir, _ := unix.Getwd()
		return pathname.Real(lookup.Abs(dir, path))
	}
	log := absolute(*f.Log)
	for _, grant := range grants {
		if grant.Access == fsbroker.Hide && grant.At == "" && pathname.Within(log, absolute(grant.Path)) {
			// A read-only grant would bring it into sight. This keeps it out, even beneath another grant there.
			return append(grants, fsbroker.Grant{Path: *f.Log, Access: fsbroker.Hide})
		}
	}
	for _, grant := range grants {
		if !grant.Access.Writable() {
			continue
		}
		if granted := absolute(grant.Path); pathname.Within(log, granted) {
			protection := fsbroker.Grant{Path: *f.Log}
			if grant.At != "" {
				protection.At = filepath.Join(grant.At, strings.TrimPrefix(log, granted))
			}
			grants = append(grants, protection)
		}
	}
	return grants
}

// placed starts relative paths at the project, if that was asked for.
func (f *grantFlags) placed(paths []string) []string {
	paths = slices.Clone(paths)
	if !f.Project || len(paths) == 0 {
		return paths
	}
	dir, err := unix.Getwd()
	if err != nil {
		return paths
	}
	project := confine.Project(dir, os.Getenv("HOME"))
	for i, path := range paths {
		if path != "" && path[0] != '/' {
			paths[i] = project + "/" + path
		}
	}
	return paths
}

// openLog returns the log that was asked for, if any. Its file stays open until the process ends.
func (f *grantFlags) openLog() (*fsbroker.Log, error) {
	if f.Log == nil {
		return nil, nil
	}
	file, err := os.OpenFile(*f.Log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot keep a log: %w", err)
	}
	return fsbroker.NewLog(file, func(err error) {
		logFailed.Store(true)
		report("fsbroker", fmt.Errorf("the log is incomplete: %w", err))
	}), nil
}

// logFailed is set once a line of the log has been lost.
var logFailed atomic.Bool

// commandOf drops the "--" that kong leaves before a command.
func commandOf(words []string) []string {
	if len(words) > 0 && words[0] == "--" {
		return words[1:]
	}
	return words
}

// notStarted reports why a command did not start, and returns the code that a shell would.
func notStarted(err error) error {
	report("fsbroker", err)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, exec.ErrNotFound) {
		return exitCode(exitNotFound)
	}
	return exitCode(exitCannotExecute)
}

// bequeath lets the next program inherit a connection, and names it in the environment.
func bequeath(connection *os.File) error {
	_, err := unix.FcntlInt(connection.Fd(), unix.F_SETFD, 0)
	return errors.Join(err, os.Setenv(fsop.EnvFD, strconv.Itoa(int(connection.Fd()))))
}

func (c *brokerServeCmd) Run() error {
	command := commandOf(c.Command)
	listeners, err := address.Activated()
	if err != nil {
		return err
	}
	if (len(command) > 0) == (c.Listen != "" || len(listeners) > 0) {
		return errors.New("serve needs either a socket or a command\nhint: give --listen PATH, or -- COMMAND")
	}
	grants, err := c.Grants.grants()
	if err != nil {
		return err
	}
	log, err := c.Grants.openLog()
	if err != nil {
		return err
	}
	ns, err := fsbroker.New(c.Grants.protectLog(grants))
	if err != nil {
		return err
	}
	server, err := fsbroker.NewServer(ns, c.Cwd)
	if err != nil {
		return fmt.Errorf("%w\nhint: --cwd names a directory as clients see it, by its absolute path", err)
	}
	server.Log = log
	if len(command) > 0 {
		return serveCommand(server, command)
	}
	return c.serveSockets(server, listeners)
}

func serveCommand(server *fsbroker.Server, command []string) error {
	connection, err := server.Connect()
	if err == nil {
		err = bequeath(connection)
	}
	if err != nil {
		return err
	}
	signals, err := relay.New()
	if err != nil {
		return err
	}
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	if err := cmd.Start(); err != nil {
		return notStarted(err)
	}
	connection.Close()
	status, err := signals.Wait(cmd.Process.Pid)
	if err != nil {
		return err
	}
	return exitCode(relay.Mimic(status))
}

func (c *brokerServeCmd) serveSockets(server *fsbroker.Server, listeners []net.Listener) error {
	ctx, stop := signal.NotifyContext(context.Background(), unix.SIGINT, unix.SIGTERM)
	defer stop()
	if c.Listen != "" {
		listener, err := c.listen()
		if err != nil {
			return err
		}
		listeners = append(listeners, listener)
	}
	failed := make(chan error, len(listeners))
	for _, listener := range listeners {
		defer listener.Close()
		if listener.Addr().Network() != "unix" {
			return fmt.Errorf("cannot serve on %s: only a Unix stream socket passes descriptors", listener.Addr())
		}
		go func() { failed <- server.Serve(listener, c.admit) }()
		fmt.Fprintln(os.Stderr, "fsbroker: listening on", printable(listener.Addr().String()))
	}
	select {
	case <-ctx.Done():
		return nil
	case err := <-failed:
		return err
	}
}

func (c *brokerServeCmd) listen() (net.Listener, error) {
	place, err := address.Unix(c.Listen)
	if err != nil {
		return nil, err
	}
	if len(c.AllowUID) > 0 {
		return place.Listen(0o666) // admit tells users apart, which a mode cannot
	}
	return place.Listen(0o600)
}

func (c *brokerServeCmd) admit(conn net.Conn) error {
	uid, err := address.PeerUID(conn)
	if err == nil && uid != os.Geteuid() && !slices.Contains(c.AllowUID, uint32(uid)) {
		return fmt.Errorf("uid %d is not allowed", uid)
	}
	return err
}
