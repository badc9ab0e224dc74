package applets

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker"
	"nailgun/fsbroker/sandbox"
	"nailgun/internal/relay"
)

func (c *brokerRunCmd) Run() error {
	command := commandOf(c.Command)
	if len(command) == 0 && !c.Show {
		return errors.New("run needs a command\nhint: fsbroker run --ro . -- ls")
	}
	grants, err := c.Grants.grants()
	if err != nil {
		return err
	}
	log, err := c.Grants.openLog()
	if err != nil {
		return err
	}
	box, err := sandbox.New(sandbox.Config{Grants: grants, NoDefaults: c.NoDefaults, Net: c.Net, Grouped: c.Grouped, Log: log})
	if err != nil {
		return err
	}
	if c.Show {
		grants = box.Grants()
		box.Close()
		return showGrants(grants)
	}
	argv := slices.Clone(command)
	if c.Argv0 != nil {
		argv[0] = *c.Argv0
	}
	status, err := box.Run(command[0], argv)
	box.Close()
	if _, ok := errors.AsType[*sandbox.ExecError](err); ok {
		defer c.hint(box)
		return notStarted(err)
	}
	if err != nil {
		return err
	}
	if programFailed(status) {
		c.hint(box)
	}
	return exitCode(relay.Mimic(status))
}

// programFailed is false for a program that succeeded, or that somebody ended.
func programFailed(status unix.WaitStatus) bool {
	return status.ExitStatus() > 0 || status.Signal() == unix.SIGABRT || status.Signal() == unix.SIGSEGV
}

func (c *brokerRunCmd) hint(box *sandbox.Sandbox) {
	if c.NoHint {
		return
	}
	var flags []string
	for _, grant := range box.Missing() {
		flags = append(flags, fmt.Sprintf("--%s %s", grant.Access, printable(grant.Path)))
	}
	if len(flags) > 0 {
		report("fsbroker", errors.New("hint: paths were refused; to grant them, use "+strings.Join(flags, " ")))
	}
}

func showGrants(grants []fsbroker.Grant) error {
	table := newTable()
	for _, grant := range grants {
		place := printable(grant.Path)
		if grant.At != "" {
			place = printable(grant.At) + " -> " + place
		}
		fmt.Fprintf(table, "%s\t%s\n", grant.Access, place)
	}
	return table.Flush()
}
