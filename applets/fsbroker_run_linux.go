package applets

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker"
	"nailgun/fsbroker/sandbox"
	"nailgun/internal/address"
	"nailgun/internal/confine"
	"nailgun/internal/confine/profile"
	"nailgun/internal/relay"
	"nailgun/internal/xdg"
	"nailgun/nails"
)

func (c *brokerRunCmd) Run() error {
	command := commandOf(c.Command)
	if len(command) == 0 && !c.Show {
		return errors.New("run needs a command\nhint: fsbroker run --ro . -- ls")
	}
	debug.SetGCPercent(400) // the heap is small, and thousands of grants or brokered calls would have it collected again and again
	if err := c.addProfiles(); err != nil {
		return err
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
		c.hint(trackedHint(box))
	}
	if c.Show {
		defer box.Close()
		return c.show(box)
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

// addProfiles adds the keys of the profiles to the flags of the same names.
func (c *brokerRunCmd) addProfiles() error {
	if len(c.Profile) == 0 {
		return nil
	}
	dir, err := unix.Getwd()
	if err != nil {
		return fmt.Errorf("cannot find the working directory: %w", err)
	}
	g := &c.Grants
	d := nails.Definition{
		Profile: c.Profile, Project: g.Project, ReadOnly: g.Ro, Writable: g.Rw, TryReadOnly: g.RoTry, TryWritable: g.RwTry,
		Create: g.Create, Hide: g.Hide, Protect: c.Protect, Tmp: c.Tmp,
		CleanEnv: c.CleanEnv, Loopback: c.Loopback, Connect: c.Connect, Publish: c.Publish, Net: c.Net,
	}
	if err := profile.Apply(&d, dir, os.Environ()); err != nil {
		return err
	}
	g.Ro, g.Rw, g.RoTry, g.RwTry = d.ReadOnly, d.Writable, d.TryReadOnly, d.TryWritable
	g.Create, g.Hide, c.Protect, c.Tmp = d.Create, d.Hide, d.Protect, d.Tmp
	c.CleanEnv, c.Loopback, c.Connect, c.Publish, c.Net = d.CleanEnv, d.Loopback, d.Connect, d.Publish, d.Net
	c.Env = append(d.Env, c.Env...) // of two values for a variable, the flag's wins
	return nil
}

func (c *brokerRunCmd) config(command []string) (config sandbox.Config, err error) {
	config = sandbox.Config{
		Tmp: c.Grants.placed(c.Tmp), NoDefaults: c.NoDefaults, Net: c.Net, Loopback: c.Loopback, Grouped: c.Grouped,
		Connect: c.Connect, Publish: c.Publish, Protect: c.Grants.placed(c.Protect),
		Env: confine.Environment(os.Environ(), c.CleanEnv, c.Env), Args: command, Guarded: ownFiles(),
		Engine: c.Engine, Explain: c.Explain, OnlyStreams: c.OnlyStreams, WriteOnlyFiles: c.WriteOnlyFiles,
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
	paths := []string{cache, string(definitions), profile.Dir(os.Getenv)}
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

func (c *brokerRunCmd) show(box *sandbox.Sandbox) error {
	table := newTable()
	for _, grant := range box.Grants() {
		place := printable(grant.Path)
		if grant.At != "" && grant.Access == fsbroker.Hide {
			place = printable(filepath.Join(grant.Path, grant.At))
		} else if grant.At != "" {
			place = printable(grant.At) + " -> " + place
		}
		fmt.Fprintf(table, "%s\t%s\n", grant.Access, place)
	}
	for _, setting := range []struct {
		name   string
		values []string
	}{{"connect", c.Connect}, {"publish", c.Publish}, {"env", c.Env}} {
		for _, value := range setting.values {
			if name, _, sets := strings.Cut(value, "="); sets && setting.name == "env" {
				value = name + "=..." // the value may be a secret
			}
			fmt.Fprintf(table, "%s\t%s\n", setting.name, printable(value))
		}
	}
	for i, on := range []bool{c.CleanEnv, c.Loopback, c.Net} {
		if on {
			fmt.Fprintf(table, "%s\tyes\n", []string{"clean-env", "loopback", "net"}[i])
		}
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
