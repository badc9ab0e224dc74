package applets

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"

	"nailgun/internal/self"
	"nailgun/nails"
	"nailgun/protocol/ngp"
)

// nailgunCLI is the grammar of nailgun.
type nailgunCLI struct {
	Serve      serveCmd      `cmd:"" help:"Run a server."`
	Ng         ngCmd         `cmd:"" passthrough:"" help:"Be the client, ng."`
	Fsbroker   fsbrokerCLI   `cmd:"" help:"Be the filesystem broker, fsbroker."`
	Nail       nailCmd       `cmd:"" passthrough:"" help:"Run a bundled nail with no server."`
	Add        addCmd        `cmd:"" help:"Define a nail, and link its name to the client."`
	Link       linkCmd       `cmd:"" help:"Link the names of programs to the client, so that ng need not be typed."`
	Activate   activateCmd   `cmd:"" help:"Print shell code that keeps your links first on PATH."`
	Remove     removeCmd     `cmd:"" help:"Remove a nail's definition and links."`
	List       listCmd       `cmd:"" help:"List the nails."`
	Status     statusCmd     `cmd:"" help:"Show the server, its workers and its calls."`
	Stop       stopCmd       `cmd:"" help:"Stop the server."`
	Compare    compareCmd    `cmd:"" help:"Run a command bare and warm, and compare results and times."`
	Install    installCmd    `cmd:"" help:"Install this binary, with its links, manual pages and completions."`
	Uninstall  uninstallCmd  `cmd:"" help:"Remove what install put in place."`
	Completion completionCmd `cmd:"" help:"Print the completion script for a shell."`
	Version    versionCmd    `cmd:"" help:"Show the version."`
}

// ngCmd is here for help and completion. Main hands the client its arguments itself.
type ngCmd struct {
	Command []string `arg:"" optional:"" help:"The command and its arguments."`
}

func (ngCmd) Help() string { return example("nailgun ng javac Hello.java") }

type nailCmd struct {
	Nail []string `arg:"" complete:"bundled" help:"The nail's name and its arguments."`
}

func (nailCmd) Help() string { return example("nailgun nail ng-hash sha256 README.md") }

func (c *nailCmd) Run() error {
	if c.Nail[0] == "--help" || c.Nail[0] == "-h" {
		return exitCode(parseAndRun("nailgun", nailgunSummary, &nailgunCLI{}, []string{"--help", "nail"}))
	}
	dir, err := syscall.Getwd()
	if err != nil {
		return fmt.Errorf("cannot tell the working directory: %w", err)
	}
	code, found := nails.RunBundled(context.Background(), &ngp.Call{Request: ngp.Request{
		Command: c.Nail[0], Args: c.Nail[1:], Env: os.Environ(), Dir: dir,
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
	}})
	if !found {
		return errors.New(printable(c.Nail[0]) + " is no nail that runs without a server\nhint: nailgun list shows those as bundled")
	}
	return exitCode(code)
}

type versionCmd struct{}

func (versionCmd) Help() string { return example("nailgun version") }

func (versionCmd) Run() error {
	version, commit := self.Version()
	_, err := fmt.Printf("nailgun %s (commit %s, %s, %s/%s)\n", version, commit, runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
