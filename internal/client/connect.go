package client

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"nailgun/internal/address"
	"nailgun/internal/self"
	"nailgun/nails"
	"nailgun/protocol/ngp"
)

// ErrNoServer is in the error for a command that starts no server, and found none.
var ErrNoServer = errors.New("no server of yours")

// connect finds the server, or starts one. perUser says that it is on the user's own socket.
func (v *invocation) connect() (conn net.Conn, perUser bool, err error) {
	if err := self.CheckSpare(1 + self.PollerDescriptors); err != nil {
		return nil, false, dialError(address.Address{}, err, "")
	}
	if v.server != "" || v.port != "" {
		conn, err = v.dialGiven()
		return conn, false, err
	}
	socket, socketErr := address.PerUser()
	if socketErr == nil {
		if conn, err = dialTrusted(socket); err == nil {
			return conn, true, nil
		} else if outOfDescriptors(err) {
			return nil, false, dialError(socket, err, "")
		} else if errors.Is(err, syscall.EAGAIN) {
			return nil, false, &Error{ngp.ExitCannotConnect, silentError{}}
		}
	}
	if conn, err = v.dialDefault(); err == nil {
		return conn, false, nil
	}
	if socketErr != nil {
		return nil, false, &Error{ngp.ExitCannotConnect, fmt.Errorf("%w\nhint: set XDG_RUNTIME_DIR to a shorter path", socketErr)}
	}
	if !v.mayStartServer() {
		return nil, false, &Error{ngp.ExitCannotConnect, fmt.Errorf(
			"%w listens on %s or %s\nhint: %s never starts one; nailgun serve does", ErrNoServer, socket, address.Default, v.whatStartsNone())}
	}
	if conn, err = startServer(socket, v.startLimit()); err != nil {
		return nil, false, &Error{ngp.ExitCannotConnect, fmt.Errorf("cannot start a server: %w", err)}
	}
	return conn, true, nil
}

// startLimit is how long the call waits for a server to start.
func (v *invocation) startLimit() time.Duration {
	if v.needsServer() {
		return startTimeout
	}
	return silenceLimit
}

// needsServer reports whether the command could not run in this process's place.
func (v *invocation) needsServer() bool { return !v.canRunInPlace || !v.isProgram() }

// isProgram reports whether the command has a meaning without a server: it is neither a server's own nail nor a Java class.
func (v *invocation) isProgram() bool {
	return !v.namesClass() &&
		!slices.ContainsFunc(nails.Builtins(), func(nail nails.Builtin) bool { return nail.Name == v.request.Command && !nail.Standalone })
}

// dialDefault connects to the stock address, unless the server there is silent, or is root's and refuses other users.
func (v *invocation) dialDefault() (net.Conn, error) {
	conn, uid, err := dialWithOwner(address.Default)
	if err != nil {
		return nil, err
	}
	status, err := ping(conn)
	isOwn := uid == os.Geteuid() || v.request.Getenv("NAILGUN_TOKEN") != ""
	if isSilent(err) || !isOwn && (err != nil || status.Code == ngp.ExitRefused) {
		return nil, errors.Join(err, os.ErrPermission)
	}
	return dialTrusted(address.Default)
}

func (v *invocation) dialGiven() (net.Conn, error) {
	target, err := address.Parse(cmp.Or(v.server, address.DefaultHost), cmp.Or(v.port, address.DefaultPort))
	if err != nil {
		return nil, &Error{ngp.ExitBadArguments, err}
	}
	conn, err := target.Dial()
	if err == nil {
		return conn, nil
	}
	variable, value := "NAILGUN_SERVER", v.server
	if value == "" {
		variable, value = "NAILGUN_PORT", v.port
	}
	if os.Getenv(variable) == value {
		return nil, dialError(target, err, "\nhint: "+variable+" names that address; unset it and ng starts a server for you")
	}
	return nil, dialError(target, err, "\nhint: start one with nailgun serve, or give no address and ng starts a server for you")
}

func dialError(target address.Address, err error, hint string) error {
	if outOfDescriptors(err) || errors.Is(err, syscall.EAFNOSUPPORT) {
		return &Error{ngp.ExitNoSocket, fmt.Errorf("cannot make a socket: %w", err)}
	}
	return &Error{ngp.ExitCannotConnect, fmt.Errorf("cannot connect to %s: %w%s", target, err, hint)}
}

func outOfDescriptors(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// dialTrusted connects to an address that the user did not choose. A request holds the
// whole environment, so the listener must be the user's own, or root's.
func dialTrusted(target address.Address) (net.Conn, error) {
	conn, _, err := dialWithOwner(target)
	return conn, err
}

// dialWithOwner is dialTrusted, and also returns the listener's uid.
func dialWithOwner(target address.Address) (net.Conn, int, error) {
	conn, err := target.DialWithin(silenceLimit)
	if err != nil {
		return nil, 0, err
	}
	uid, err := address.ListenerUID(conn)
	if err == nil && uid != os.Geteuid() && uid != 0 {
		err = fmt.Errorf("%s belongs to uid %d", target, uid)
	}
	if err != nil {
		_ = conn.Close()
		return nil, 0, err
	}
	return conn, uid, nil
}

// mayStartServer is false for the commands by which scripts ask whether a server runs.
func (v *invocation) mayStartServer() bool {
	name := v.request.Command
	return !v.off && name != stopNail && name != "ng-version" && name != "ng-stats" && !v.namesClass()
}

func (v *invocation) whatStartsNone() string {
	if v.off {
		return "with " + offVariable + ", ng"
	}
	return strconv.Quote(v.request.Command)
}

func (v *invocation) namesClass() bool {
	name := v.request.Command
	return strings.Contains(name, ".") && !strings.Contains(name, "/") && !onPath(name)
}

func onPath(name string) bool {
	for dir := range strings.SplitSeq(os.Getenv("PATH"), ":") {
		if _, err := os.Stat(cmp.Or(dir, ".") + "/" + name); err == nil {
			return true
		}
	}
	return false
}
