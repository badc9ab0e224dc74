package applets

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"nailgun/internal/confine"
	"nailgun/internal/keys"
	"nailgun/internal/links"
	"nailgun/internal/pathname"
	"nailgun/nails"
)

type addCmd struct {
	Name string `arg:"" help:"The nail's name."`

	BinDir string `placeholder:"DIR" help:"Make the link here. Default: beside the binary."`
	NoLink bool   `help:"Make no link."`
	Force  bool   `help:"Replace a definition that says something else."`

	nails.Definition `embed:""`
}

func (addCmd) Help() string {
	return "The command stands after --.\n\n" + example("nailgun add black", "nailgun add black --force --project --rw .", "nailgun add lint -- checkstyle -c /etc/checks.xml")
}

func userDefinitions() (nails.Definitions, error) { return nails.UserDefinitions(os.Getenv) }

func (c *addCmd) Run() error {
	definitions, err := userDefinitions()
	if err = errors.Join(err, nails.CheckName(c.Name)); err != nil {
		return err
	}
	if _, taken := roleOf(c.Name); taken {
		return fmt.Errorf("%s is one of this binary's own names", c.Name)
	}
	if len(c.Command) > 0 && slices.ContainsFunc(nails.Builtins(), func(b nails.Builtin) bool { return b.Name == c.Name && !b.Standalone }) {
		return fmt.Errorf("%s is the server's own nail, which other commands rely on", c.Name)
	}
	definition := &c.Definition
	hasEmptyPath := func(key keys.Key) bool { return key.HoldsPaths() && slices.Contains(*key.List, "") }
	if slices.ContainsFunc(keys.Of(definition), hasEmptyPath) || slices.Contains(c.Profile, "") || len(c.Command) > 0 && c.Command[0] == "" {
		return errors.New("a command or a grant is empty")
	}
	// Save would refuse these too, but only once the link is made, which would then run the nail unconfined.
	if c.Project && !definition.Confined() {
		return errors.New("--project only says where relative grants start, and there is no grant\nhint: add one, such as --rw . for the whole project")
	} else if err := confine.CheckSettings(c.Env); err != nil {
		return err
	} else if _, err := confine.CheckOpenings(c.Connect, c.Publish); err != nil {
		return err
	}
	if len(c.Command) > 0 && strings.Contains(c.Command[0], "/") && !filepath.IsAbs(c.Command[0]) && !strings.HasPrefix(c.Command[0], "~/") {
		// Left as it is, it would name another program in every directory.
		if c.Command[0], err = filepath.Abs(c.Command[0]); err != nil {
			return err
		}
	}
	program := slices.Concat(c.Command, []string{c.Name})[0]
	if strings.Contains(program, "/") && nails.LeadsToSelf(program) && filepath.Base(program) == c.Name {
		return fmt.Errorf("%s is a link to nailgun, so the nail would only call itself\nhint: name the real program", program)
	}
	old, err := definitions.Load(c.Name)
	same := reflect.DeepEqual(old, definition)
	if err != nil && !c.Force {
		return fmt.Errorf("%w\nhint: --force replaces that definition", err)
	} else if old != nil && !same && !c.Force {
		return fmt.Errorf("%s exists and says something else\nhint: --force replaces it", definitions.Path(c.Name))
	}
	link, err := c.link()
	if err == nil && !same {
		err = definitions.Save(c.Name, definition)
	}
	if err != nil {
		return err
	}
	fmt.Println("defined in", definitions.Path(c.Name))
	if link != "" {
		fmt.Println("linked as", link)
	}
	c.warn(link, program)
	return nil
}

// warn names what would keep the new nail from being run.
func (c *addCmd) warn(link, program string) {
	_, err := nails.LookPath(program, os.Environ(), ".")
	builtin := slices.ContainsFunc(nails.Builtins(), func(b nails.Builtin) bool { return b.Name == program })
	// A dotted name may be a class, and one with a tilde is each caller's own.
	if err != nil && !builtin && !strings.ContainsAny(program, ".~") {
		report("nailgun", fmt.Errorf("warning: there is no program %s yet", printable(program)))
	}
	if link == "" {
		return
	}
	if warning := links.Warning(link); warning != "" {
		report("nailgun", fmt.Errorf("warning: %s\nhint: until that changes, run it as: ng %s", warning, pathname.Quote(c.Name)))
	} else if other, err := nails.LookPath(c.Name, os.Environ(), "."); err == nil {
		fmt.Printf("a shell that has run %s goes on using that until you type: hash -r\n", other)
	}
}

// link makes the nail's link, if one is wanted, and returns its path.
func (c *addCmd) link() (string, error) {
	if c.NoLink {
		return "", nil
	}
	binary, err := os.Executable()
	if err != nil {
		return "", err
	}
	dir := filepath.Dir(binary)
	if c.BinDir != "" {
		if dir, err = filepath.Abs(c.BinDir); err != nil {
			return "", err
		}
	}
	link := filepath.Join(dir, c.Name)
	if own, _ := links.OwnDir(); c.BinDir == "" && links.Check(link) != nil && links.Gathered() {
		link = filepath.Join(own, c.Name)
	} else if c.BinDir == "" && links.Check(link) != nil {
		link = cmp.Or(links.Recorded(c.Name), link) // The user has followed the hint below before.
	}
	if err = links.Check(link); err != nil && c.BinDir == "" {
		// The tool itself is there, as pipx and pip install it. A link in a directory before that one leaves it in peace.
		other := filepath.Join(filepath.Dir(dir), "share", "nailgun", "bin")
		again := slices.Clone(os.Args)
		again = slices.Insert(again, slices.Index(again, "add")+1, "--bin-dir", other)
		return "", fmt.Errorf("%w\nhint: this puts the link in a directory of its own; add the part before && to your shell's profile:\n"+
			"hint: export PATH=%s:\"$PATH\" && %s", err, pathname.Quote(other), pathname.QuoteAll(again))
	} else if err == nil {
		err = links.Make(link, binary)
	}
	if err != nil {
		return "", fmt.Errorf("%w\nhint: choose another directory with --bin-dir, or use --no-link", err)
	}
	if err := links.Record(link); err != nil || !links.Gathered() {
		return link, err
	}
	// Where the user's shell keeps the directory of links first on PATH, this one is found before any other.
	own, err := links.MakeOwn(c.Name, binary)
	if links.Warning(own) == "" {
		link = own
	}
	return link, err
}

type removeCmd struct {
	Name string `arg:"" complete:"defined" help:"The nail's name."`
}

func (removeCmd) Help() string { return example("nailgun remove black") }

func (c *removeCmd) Run() error {
	definitions, err := userDefinitions()
	if err = errors.Join(err, nails.CheckName(c.Name)); err != nil {
		return err
	}
	// The links go first: one that outlived a confined nail's definition would run it unconfined.
	removed, err := links.Remove(c.Name)
	if err == nil {
		if err = os.Remove(definitions.Path(c.Name)); err == nil {
			removed = append(removed, definitions.Path(c.Name))
		}
	}
	for _, path := range removed {
		fmt.Println("removed", path)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if len(removed) == 0 {
		return fmt.Errorf("no nail %s is defined\nhint: see nailgun list", printable(c.Name))
	}
	return nil
}
