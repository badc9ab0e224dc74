package applets

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox"
	"nailgun/internal/address"
	"nailgun/internal/confine"
	"nailgun/internal/relay"
	"nailgun/internal/xdg"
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
	if !c.Grouped && len(c.Grants.Hide) > 0 {
		c.hint(c.Grants.unmatchedHint() + trackedHint(box))
	}
	if c.Show {
		defer box.Close()
		return show(box)
	}
	argv := slices.Clone(command)
	if c.Argv0 != nil {
		argv[0] = *c.Argv0
	}
	if c.Grouped {
		go confine.ServeHints(func() string {
			defer box.ForgetRefusals()
			return c.hintText(box, true)
		})
	}
	status, err := box.Run(command[0], argv)
	if c.Explain {
		c.hint(cacheHint(box))
	}
	box.Close()
	if _, ok := errors.AsType[*sandbox.ExecError](err); ok {
		defer c.hint(c.missingHint(box)) // the search for the program is the same under both engines
		return notStarted(err)
	}
	if err != nil {
		return err
	}
	// A script that captures the output of a run which succeeds gets the program's alone.
	if _, noTerminal := unix.IoctlGetTermios(2, unix.TCGETS); noTerminal == nil || c.Explain || programFailed(status) {
		c.hint(passedOverHint(box, command[0]))
	}
	if programFailed(status) {
		c.hint(c.hintText(box, false))
	}
	if status == 0 && logFailed.Load() {
		return exitCode(1)
	}
	return exitCode(relay.Mimic(status))
}

func (c *brokerRunCmd) config(command []string) (config sandbox.Config, err error) {
	config = sandbox.Config{
		Tmp: c.Grants.placed(c.Tmp), NoDefaults: c.NoDefaults, Net: c.Net, Loopback: c.Loopback, Grouped: c.Grouped,
		Env: confine.Environment(os.Environ(), c.CleanEnv, c.Env), Args: command, Guarded: ownFiles(),
		Engine: c.Engine, OnlyStreams: c.OnlyStreams, WriteOnlyFiles: c.WriteOnlyFiles,
	}
	if c.Explain {
		config.Engine = sandbox.Supervisor
	}
	if err = confine.CheckSettings(c.Env); err == nil {
		config.Grants, err = c.Grants.grants()
	}
	if err == nil {
		config.Log, err = c.Grants.openLog()
		config.Grants = c.Grants.protectLog(config.Grants)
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
	return confine.Failed(status.ExitStatus()) || status.Signal() == unix.SIGABRT || status.Signal() == unix.SIGSEGV
}

func show(box *sandbox.Sandbox) error {
	table := newTable()
	for _, grant := range box.Grants() {
		place := printable(grant.Path)
		if grant.At != "" {
			place = printable(grant.At) + " -> " + place
		}
		fmt.Fprintf(table, "%s\t%s\n", grant.Access, place)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	engine, reason, err := box.Engine()
	if err == nil {
		_, err = fmt.Printf("engine: %s (%s)\n", engine, reason)
	}
	return err
}
