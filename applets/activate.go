package applets

import (
	"embed"
	"errors"
	"fmt"
	"os"
	"strings"

	"nailgun/internal/links"
	"nailgun/internal/pathname"
	"nailgun/nails"
)

//go:embed activation
var activation embed.FS

type activateCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"The shell: ${enum}."`
}

func (activateCmd) Help() string {
	return "The code keeps a directory with all your links first on PATH, also after a virtual environment or conda has been activated. " +
		"Each link runs the program that PATH would otherwise find. Put one of these lines into your shell's start-up file.\n\n" +
		example(`eval "$(nailgun activate bash)"`, `eval "$(nailgun activate zsh)"`, "nailgun activate fish | source")
}

func (c *activateCmd) Run() error {
	dir, err := links.Gather()
	if dir == "" {
		return err
	}
	if strings.Contains(dir, ":") {
		return fmt.Errorf("PATH cannot hold %q\nhint: set XDG_DATA_HOME to a directory without a colon", dir)
	}
	quoted := pathname.Quote(dir)
	if c.Shell == "fish" {
		quoted = "'" + strings.NewReplacer(`\`, `\\`, "'", `\'`).Replace(dir) + "'"
	}
	script, _ := activation.ReadFile("activation/nailgun." + c.Shell)
	_, printErr := fmt.Print(strings.Replace(string(script), "LINKS_DIRECTORY", quoted, 1))
	return errors.Join(err, printErr)
}

type linkCmd struct {
	Names []string `arg:"" name:"name" help:"The programs' names."`
}

func (linkCmd) Help() string {
	return "The links go into the directory that activate keeps first on PATH. Then typing NAME does what ng NAME does. " +
		"nailgun remove takes one away.\n\n" + example("nailgun link git make npm")
}

func (c *linkCmd) Run() error {
	binary, err := os.Executable()
	for _, name := range c.Names {
		err = errors.Join(err, nails.CheckName(name))
		if _, taken := roleOf(name); taken {
			err = errors.Join(err, fmt.Errorf("%s is one of this binary's own names", name))
		}
	}
	if err != nil {
		return err
	}
	var warning string
	for _, name := range c.Names {
		link, err := links.MakeOwn(name, binary)
		if err != nil {
			return err
		}
		fmt.Println("linked as", link)
		if warning == "" {
			warning = links.Warning(link)
		}
	}
	if warning != "" {
		report("nailgun", fmt.Errorf("warning: %s\nhint: add this to your shell's start-up file: eval \"$(nailgun activate bash)\"", warning))
	}
	return nil
}
