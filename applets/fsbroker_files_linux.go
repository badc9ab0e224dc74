package applets

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/mattn/go-isatty"
	"golang.org/x/sys/unix"

	"nailgun/protocol/fsop"
)

func (f brokerFlag) connect() (client *fsop.Client, err error) {
	switch {
	case f.Socket != "":
		client, err = fsop.Dial(f.Socket)
	case os.Getenv(fsop.EnvFD) != "":
		client, err = fsop.Inherited()
	default:
		return nil, errors.New("there is no broker to ask\nhint: give --socket PATH, or run under fsbroker serve or fsbroker run")
	}
	if err != nil {
		return nil, fmt.Errorf("cannot reach the broker: %w", err)
	}
	return client, nil
}

// each does something to every path, and goes on after a failure.
func (f brokerFlag) each(do func(*fsop.Client, string) error, paths ...string) error {
	client, err := f.connect()
	if err != nil {
		return err
	}
	defer client.Close()
	var failures []error
	for _, path := range paths {
		err := do(client, path)
		if onPath, ok := errors.AsType[*fs.PathError](err); ok {
			onPath.Path = printable(onPath.Path)
		}
		if errors.Is(err, fsop.ErrHungUp) {
			return fmt.Errorf("%w\nhint: a broker serves its own user and those named with --allow-uid", err)
		}
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

// printLines prints names as they are, except to a terminal.
func printLines(names ...string) error {
	out, terminal := bufio.NewWriter(os.Stdout), isatty.IsTerminal(os.Stdout.Fd())
	for _, name := range names {
		if terminal {
			name = printable(name)
		}
		fmt.Fprintln(out, name)
	}
	return out.Flush()
}

func (c *brokerLsCmd) Run() error {
	return c.Broker.each(func(client *fsop.Client, path string) error {
		entries, err := client.List(path)
		var names []string
		for _, entry := range entries {
			names = append(names, entry.Name)
		}
		slices.Sort(names)
		return errors.Join(err, printLines(names...))
	}, c.Path)
}

func (c *brokerStatCmd) Run() error {
	return c.Broker.each(func(client *fsop.Client, path string) error {
		stat := client.Lstat
		if c.Follow {
			stat = client.Stat
		}
		info, err := stat(path)
		if err == nil {
			_, err = fmt.Println(info.FileMode(), info.Nlink, info.UID, info.GID, info.Size,
				info.Mtime.UTC().Format(time.RFC3339), printable(path))
		}
		return err
	}, c.Paths...)
}

func (c *brokerCatCmd) Run() error {
	return c.Broker.each(func(client *fsop.Client, path string) error {
		file, err := client.Open(path, os.O_RDONLY, 0)
		if err != nil {
			return err
		}
		defer file.Close()
		_, err = io.Copy(os.Stdout, file)
		return err
	}, c.Paths...)
}

func (c *brokerPutCmd) Run() error {
	return c.Broker.each(func(client *fsop.Client, path string) error {
		how := os.O_TRUNC
		if c.Append {
			how = os.O_APPEND
		}
		file, err := client.Open(path, os.O_WRONLY|os.O_CREATE|how, 0o666)
		if err != nil {
			return err
		}
		_, err = io.Copy(file, os.Stdin)
		return errors.Join(err, file.Close())
	}, c.Path)
}

func (c *brokerMkdirCmd) Run() error {
	return c.Broker.each(func(client *fsop.Client, path string) error { return client.Mkdir(path, 0o777) }, c.Paths...)
}

func (c *brokerMvCmd) Run() error {
	return c.Broker.each(func(client *fsop.Client, path string) error { return client.Rename(path, c.New) }, c.Old)
}

func (c *brokerLnCmd) Run() error {
	return c.Broker.each(func(client *fsop.Client, path string) error {
		if c.Symbolic {
			return client.Symlink(c.Old, path)
		}
		return client.Link(c.Old, path)
	}, c.New)
}

func (c *brokerRmCmd) Run() error {
	return c.Broker.each(func(client *fsop.Client, path string) error {
		if err := client.Unlink(path); !errors.Is(err, unix.EISDIR) {
			return err
		}
		return client.Rmdir(path)
	}, c.Paths...)
}

func (c *brokerReadlinkCmd) Run() error {
	return c.Broker.each(func(client *fsop.Client, path string) error {
		text, err := client.Readlink(path)
		if err != nil {
			return err
		}
		return printLines(text)
	}, c.Path)
}

func (c *brokerExecCmd) Run() error {
	command := commandOf(c.Command)
	if len(command) == 0 {
		return errors.New("exec needs a program\nhint: fsbroker exec /bin/echo hello")
	}
	return c.Broker.each(func(client *fsop.Client, path string) error {
		if c.Broker.Socket != "" {
			connection, err := client.ForkFile()
			if err != nil {
				return err
			}
			defer connection.Close()
			if err := bequeath(connection); err != nil {
				return err
			}
		}
		slot, err := unix.Eventfd(0, unix.EFD_CLOEXEC) // any descriptor holds the number
		if err != nil {
			return err
		}
		how, err := client.Exec(slot, path, command)
		if err != nil {
			if !strings.Contains(path, "/") {
				err = fmt.Errorf("%w\nhint: exec does not search PATH", err)
			}
			return notStarted(err)
		}
		if err = unix.Dup3(how.FD, slot, unix.O_CLOEXEC); err == nil {
			err = unix.Exec(how.Command, how.Argv, os.Environ())
		}
		return notStarted(fmt.Errorf("exec %s: %w", printable(path), err))
	}, command[0])
}
