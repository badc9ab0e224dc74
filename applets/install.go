package applets

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"nailgun/internal/client"
	"nailgun/internal/install"
	"nailgun/internal/links"
	"nailgun/internal/procfs"
	"nailgun/internal/self"
	"nailgun/man"
	"nailgun/nails"
)

type installCmd struct {
	Prefix string `placeholder:"DIR" help:"Install into bin and share under this directory. Default: ~/.local."`
	Nails  bool   `help:"Also make a link for each bundled nail."`
	Force  bool   `help:"Replace files that are not ours."`
}

func (installCmd) Help() string {
	return example("nailgun install", "nailgun install --prefix /opt/nailgun --nails")
}

func (c *installCmd) Run() error {
	prefix, err := resolvePrefix(c.Prefix)
	if err != nil {
		return err
	}
	items, err := c.items()
	if err != nil {
		return err
	}
	written, err := install.Install(prefix, items, c.Force)
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w\nhint: choose a directory of your own with --prefix", err)
	} else if err != nil {
		return err
	}
	if written == 0 {
		fmt.Println("already up to date in", prefix)
	} else {
		fmt.Println("installed in", prefix)
	}
	bin := filepath.Join(prefix, "bin")
	if warning := links.Warning(filepath.Join(bin, "ng")); warning != "" {
		report("nailgun", fmt.Errorf("warning: %s\nhint: put %s at the front of PATH; if another ng must stay there, as Angular's, use: nailgun ng", warning, printable(bin)))
	}
	return nil
}

// items lists what to install. The binary comes first, so that no link ever dangles.
func (c *installCmd) items() ([]install.Item, error) {
	path, err := self.Path()
	if err != nil {
		return nil, err
	}
	binary, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	items := []install.Item{{Path: "bin/nailgun", Data: binary, Mode: 0o755}}
	link := func(name string) { items = append(items, install.Item{Path: "bin/" + name, Target: "nailgun"}) }
	share := func(path string, data []byte) {
		items = append(items, install.Item{Path: "share/" + path, Data: data, Mode: 0o644})
	}
	for i, r := range roles() {
		if i > 0 {
			link(r.names[0])
		}
		share("bash-completion/completions/"+r.names[0], completionScript("bash"))
		share("fish/vendor_completions.d/"+r.names[0]+".fish", completionScript("fish"))
	}
	share("zsh/site-functions/_nailgun", completionScript("zsh"))
	for _, builtin := range nails.Builtins() {
		if c.Nails && builtin.Standalone {
			link(builtin.Name)
		}
	}
	for name, text := range man.Pages() {
		share("man/man"+name[len(name)-1:]+"/"+name, text)
	}
	return items, nil
}

func resolvePrefix(given string) (string, error) {
	// A shell leaves the tilde in --prefix=~/dir as it is.
	rest, inHome := strings.CutPrefix(given+"/", "~/")
	if given == "" {
		rest, inHome = ".local", true
	}
	if !inHome {
		return filepath.Abs(given)
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("%w\nhint: name a directory with --prefix", err)
	}
	return filepath.Abs(filepath.Join(home, rest))
}

type uninstallCmd struct {
	Prefix string `placeholder:"DIR" help:"Where it was installed. Default: where this binary was, or else ~/.local."`
}

func (uninstallCmd) Help() string {
	return "It also stops that binary's servers, and removes the links that add made to it. Definitions stay.\n\n" + example("nailgun uninstall")
}

func (c *uninstallCmd) Run() error {
	if binary, err := os.Executable(); err == nil && c.Prefix == "" && install.Installed(filepath.Dir(filepath.Dir(binary))) {
		c.Prefix = filepath.Dir(filepath.Dir(binary))
	}
	prefix, err := resolvePrefix(c.Prefix)
	if err != nil {
		return err
	}
	if !install.Installed(prefix) {
		return fmt.Errorf("nothing of ours is installed in %s\nhint: name the place with --prefix", prefix)
	}
	stopServers(filepath.Join(prefix, "bin", "nailgun"))
	if err := links.RemoveAll(filepath.Join(prefix, "bin", "nailgun")); err != nil {
		return err
	}
	kept, err := install.Uninstall(prefix)
	if err != nil {
		return err
	}
	for _, path := range kept {
		fmt.Printf("kept %s, which was changed after it was installed\n", path)
	}
	fmt.Println("uninstalled from", prefix)
	return nil
}

// stopServers stops those of the user's servers that run a binary, and names the others.
func stopServers(binary string) {
	binary, _ = filepath.EvalSymlinks(binary)
	for _, socket := range client.OwnSockets() {
		var status nails.Status
		if text, ok := client.Ask(socket, "ng-stats", "--json"); !ok || json.Unmarshal(text, &status) != nil {
			continue
		}
		// The kernel marks the name of a file that an upgrade has replaced.
		running := procfs.Of(status.PID).Link("exe")
		if strings.TrimSuffix(running, " (deleted)") == binary {
			if _, stopped := client.Ask(socket, "ng-stop"); stopped {
				fmt.Printf("stopped the server with pid %d\n", status.PID)
				continue
			}
		}
		fmt.Printf("the server with pid %d still runs, on %s\n", status.PID, socket)
	}
}
