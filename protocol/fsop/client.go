package fsop

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/protocol/fdmsg"
)

// EnvFD is the environment variable that names an inherited connection.
const EnvFD = "COMM_FD"

// ErrHungUp means that the broker has gone, or has turned the client away.
var ErrHungUp = errors.New("the broker closed the connection")

// A Client makes calls on one connection. It is safe for concurrent use, but
// calls take turns: use Fork for one that may block, such as opening a FIFO.
// Every call fails with an *fs.PathError.
type Client struct {
	conn   *fdmsg.Conn
	narrow atomic.Bool // the server does not know St64

	mu     sync.Mutex
	broken error
}

// NewClient takes over a connection to a broker.
func NewClient(socket fdmsg.Socket) (*Client, error) {
	conn, err := fdmsg.NewConn(socket)
	if err != nil {
		return nil, err
	}
	conn.MaxSize = MaxReply
	return &Client{conn: conn}, nil
}

// Dial connects to the broker that listens at path.
func Dial(path string) (*Client, error) {
	socket, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path})
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	detached, err := fdmsg.Detach(socket)
	if err != nil {
		return nil, err
	}
	return NewClient(detached)
}

// Inherited forks the connection that COMM_FD names. Other processes may hold
// that one too, and would read replies that were meant for this client.
func Inherited() (*Client, error) {
	value := os.Getenv(EnvFD)
	fd, err := strconv.ParseUint(value, 10, 31)
	if err != nil {
		return nil, fmt.Errorf("%s=%q is not a descriptor's number", EnvFD, value)
	}
	copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("%s=%d: %w", EnvFD, fd, err)
	}
	shared, err := NewClient(os.NewFile(uintptr(copied), EnvFD))
	if err != nil {
		return nil, err
	}
	defer shared.conn.Close() // for this process alone
	return shared.Fork()
}

// Close ends the connection, for every process that holds it, and with it any call in progress.
func (c *Client) Close() error {
	c.conn.Shutdown()
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.conn.Close()
}

// do makes a call and fills in its result.
func (c *Client) do(op, path string, call Call) error {
	request := encode(call.request, fdmsg.DefaultMaxSize, syscall.E2BIG)
	err := request.err
	if err == nil {
		err = c.exchange(request.Message, call)
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: path, Err: err}
	}
	return nil
}

func (c *Client) exchange(request fdmsg.Message, call Call) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	var reply fdmsg.Message
	if c.broken == nil {
		c.broken = c.conn.Send(request)
	}
	if c.broken == nil {
		reply, c.broken = c.conn.Receive()
	}
	if errors.Is(c.broken, io.EOF) || errors.Is(c.broken, syscall.EPIPE) || errors.Is(c.broken, syscall.ECONNRESET) {
		c.broken = ErrHungUp
	}
	if c.broken != nil {
		return c.broken
	}
	if surplus, err := decode(reply, call.reply); err == nil {
		fdmsg.Message{FDs: surplus}.Close()
		return nil
	}
	reply.Close()
	var errno failure
	if _, err := decode(reply, errno.reply); err != nil || errno <= 0 {
		c.broken = fmt.Errorf("malformed reply %.4q from the broker", reply.Data)
		return c.broken
	}
	return syscall.Errno(errno)
}

// Open opens a file with the flags and mode of open(2). A directory gives EISDIR.
func (c *Client) Open(path string, flags, mode int) (*os.File, error) {
	call := Open{Flags: flags, Mode: mode, Path: path}
	if err := c.do("open", path, &call); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(call.FD), path), nil
}

// Stat describes a file, following a symbolic link.
func (c *Client) Stat(path string) (Info, error) { return c.stat("stat", path, false) }

// Lstat describes a file or a symbolic link.
func (c *Client) Lstat(path string) (Info, error) { return c.stat("lstat", path, true) }

func (c *Client) stat(op, path string, noFollow bool) (Info, error) {
	call := Stat{Narrow: c.narrow.Load(), NoFollow: noFollow, Path: path}
	err := c.do(op, path, &call)
	if !call.Narrow && errors.Is(err, syscall.ENOSYS) {
		c.narrow.Store(true)
		return c.stat(op, path, noFollow)
	}
	return call.Info, err
}

// Readlink returns the text of a symbolic link.
func (c *Client) Readlink(path string) (string, error) {
	call := Readlink{Path: path}
	err := c.do("readlink", path, &call)
	return call.Text, err
}

// Chdir changes the connection's working directory.
func (c *Client) Chdir(path string) error { return c.do("chdir", path, &Chdir{path}) }

// Getwd returns the connection's working directory.
func (c *Client) Getwd() (string, error) {
	var call Getwd
	err := c.do("getwd", ".", &call)
	return call.Path, err
}

// List returns the entries of a directory, in no particular order.
func (c *Client) List(path string) ([]Entry, error) {
	call := List{Path: path}
	err := c.do("list", path, &call)
	return call.Entries, err
}

// Access checks the rights that mode names, as access(2) does.
func (c *Client) Access(path string, mode int) error {
	return c.do("access", path, &Access{mode, path})
}

// Mkdir makes a directory.
func (c *Client) Mkdir(path string, mode int) error { return c.do("mkdir", path, &Mkdir{mode, path}) }

// Chmod changes a file's mode.
func (c *Client) Chmod(path string, mode int) error { return c.do("chmod", path, &Chmod{mode, path}) }

// Utimes sets a file's times, following a symbolic link.
func (c *Client) Utimes(path string, atime, mtime time.Time) error {
	return c.do("utimes", path, &Utimes{false, atime, mtime, path})
}

// Lutimes sets the times of a file or a symbolic link.
func (c *Client) Lutimes(path string, atime, mtime time.Time) error {
	return c.do("lutimes", path, &Utimes{true, atime, mtime, path})
}

// Rename moves a file within its grant.
func (c *Client) Rename(from, to string) error { return c.do("rename", from, &Rename{from, to}) }

// Link gives a file a further name within its grant.
func (c *Client) Link(from, to string) error { return c.do("link", to, &Link{from, to}) }

// Symlink makes a symbolic link at path.
func (c *Client) Symlink(text, path string) error { return c.do("symlink", path, &Symlink{text, path}) }

// Unlink removes a name that is not a directory's.
func (c *Client) Unlink(path string) error { return c.do("unlink", path, &Unlink{path}) }

// Rmdir removes an empty directory.
func (c *Client) Rmdir(path string) error { return c.do("rmdir", path, &Rmdir{path}) }

// Connect connects a Unix socket to the one at path.
func (c *Client) Connect(socket int, path string) error {
	return c.do("connect", path, &Connect{socket, path})
}

// Bind binds a Unix socket to path.
func (c *Client) Bind(socket int, path string) error { return c.do("bind", path, &Bind{socket, path}) }

// Exec asks how to execute path through the caller's spare descriptor slot.
// The caller owns the FD of the result.
func (c *Client) Exec(slot int, path string, args []string) (*Exec, error) {
	call := &Exec{Slot: slot, Path: path, Args: args}
	if err := c.do("exec", path, call); err != nil {
		return nil, err
	}
	return call, nil
}

// ForkFile returns a second connection as a file, for a child process to inherit.
func (c *Client) ForkFile() (*os.File, error) {
	var call Fork
	if err := c.do("fork", ".", &call); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(call.FD), "broker"), nil
}

// Fork returns a second client, which has its own copy of the working directory.
func (c *Client) Fork() (*Client, error) {
	socket, err := c.ForkFile()
	if err != nil {
		return nil, err
	}
	return NewClient(socket)
}
