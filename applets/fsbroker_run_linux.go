package applets

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/applets/internal/address"
	"nailgun/applets/internal/xdg"
	"nailgun/fsbroker"
	"nailgun/fsbroker/sandbox"
	"nailgun/internal/confine"
	"nailgun/internal/pathname"
	"nailgun/internal/relay"
)

func (c *brokerRunCmd) Run() error {
	command := commandOf(c.Command)
	if len(command) == 0 && !c.Show {
		return errors.New("run needs a command\nhint: fsbroker run --ro . -- ls")
	}
	config, err := c.config(command)
	if err != nil {
		return err
	}
	box, err := sandbox.New(config)
	if err != nil {
		return err
	}
	if c.Show {
		grants := box.Grants()
		box.Close()
		return showGrants(grants)
	}
	argv := slices.Clone(command)
	if c.Argv0 != nil {
		argv[0] = *c.Argv0
	}
	if c.Grouped {
		go confine.ServeHints(func() string {
			defer box.ForgetRefusals()
			return hintFor(box)
		})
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

func (c *brokerRunCmd) config(command []string) (config sandbox.Config, err error) {
	config = sandbox.Config{
		Tmp: c.Grants.placed(c.Tmp), NoDefaults: c.NoDefaults, Net: c.Net, Loopback: c.Loopback, Grouped: c.Grouped,
		Env: confine.Environment(os.Environ(), c.CleanEnv, c.Env), Args: command, Guarded: ownFiles(),
	}
	if err = confine.CheckSettings(c.Env); err == nil {
		config.Grants, err = c.Grants.grants()
	}
	if err == nil {
		config.Log, err = c.Grants.openLog()
	}
	return config, err
}

// ownFiles names the places through which a confined program could have a Nailgun server run code outside.
func ownFiles() []string {
	cache, _ := xdg.Cache()
	definitions, _ := userDefinitions()
	paths := []string{cache, string(definitions)}
	perUser, _ := address.PerUser()
	named, _ := address.Parse(os.Getenv("NAILGUN_SERVER"), address.DefaultPort)
	for _, server := range []address.Address{perUser, named} {
		if place, err := filepath.Abs(server.Place); err == nil && server.Network == "unix" {
			paths = append(paths, place)
		}
	}
	return slices.DeleteFunc(paths, func(path string) bool { return path == "" })
}

// programFailed is false for a program that succeeded, or that somebody ended.
func programFailed(status unix.WaitStatus) bool {
	return status.ExitStatus() > 0 || status.Signal() == unix.SIGABRT || status.Signal() == unix.SIGSEGV
}

func (c *brokerRunCmd) hint(box *sandbox.Sandbox) {
	if !c.NoHint {
		fmt.Fprint(os.Stderr, hintFor(box))
	}
}

// hintFor returns lines that name the flags which the program lacked, or "". The flags can be pasted into a shell.
func hintFor(box *sandbox.Sandbox) (text string) {
	var flags []string
	for _, grant := range box.Missing() {
		if strings.HasSuffix(grant.Path, "\n") {
			continue // it has no spelling that all shells share
		}
		if grant.Access != fsbroker.ReadOnly && slices.Contains(box.Grants(), fsbroker.Grant{Path: grant.Path}) {
			text += "fsbroker: hint: " + pathname.Quote(grant.Path) + " stays read-only until its read-only grant is dropped\n"
		}
		if strings.Contains(grant.Path, ":/") && !slices.Contains(flags, "--literal") {
			flags = append(flags, "--literal")
		}
		flags = append(flags, "--"+grant.Access.String(), grant.Path)
	}
	lead := "paths were refused; to grant them"
	if loopback, net := box.MissingNetwork(); loopback || net {
		if lead = "paths and a socket were refused; to grant them"; flags == nil {
			lead = "a socket was refused; to allow it"
		}
		flags = append(flags, map[bool]string{true: "--net", false: "--loopback"}[net])
	}
	if flags == nil {
		return ""
	}
	return text + "fsbroker: hint: " + lead + ", use " + pathname.QuoteAll(flags) + "\n"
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
