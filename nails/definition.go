package nails

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"nailgun/internal/keys"
	"nailgun/internal/tomlfile"
)

const (
	definitionSuffix = ".toml"
	maxName          = 200
)

// A Definition says what a nail runs, and for whom. Its strings are bytes.
//
// Each field is one key of the definition's file, and its help says what it means. A new key needs
// only a field here, and the code that acts on it; the internal package keys explains the tags.
type Definition struct {
	Command []string `name:"command" arg:"" optional:"" unconfined:"" anyworker:"" placeholder:"WORD" help:"What the nail runs: a program, bundled nail or Java class, and the arguments that go before the caller's. Default: the program of the nail's name."`

	Profile     []string `name:"profile" placeholder:"NAME" help:"Confine the nail, and add the keys of a profile: project, npm, pip, one of your own, or the file at a path."`
	Project     bool     `name:"project" unconfined:"" help:"Start each relative PATH at the caller's project: the nearest directory at or above the caller's that holds .git or .hg."`
	ReadOnly    []string `name:"ro" placeholder:"PATH" help:"Confine the nail, and let it read PATH. A relative one is the caller's, at each call."`
	Writable    []string `name:"rw" placeholder:"PATH" help:"Confine the nail, and let it read and change PATH."`
	Create      []string `name:"create" placeholder:"PATH" help:"Confine the nail, and let it make, change and remove the one name PATH."`
	TryReadOnly []string `name:"ro-try" placeholder:"PATH" help:"Confine the nail, and let it read PATH at each call where that exists."`
	TryWritable []string `name:"rw-try" placeholder:"PATH" help:"Confine the nail, and let it read and change PATH at each call where that exists."`
	Hide        []string `name:"hide" placeholder:"PATH" help:"Confine the nail, and take PATH, or what that pattern matches now or later, out of a wider grant."`
	Protect     []string `name:"protect" placeholder:"PATH" help:"Confine the nail, and keep PATH read-only, or missing, within a writable grant."`
	Tmp         []string `name:"tmp" placeholder:"PATH" help:"Confine the nail, and make PATH a private, empty, writable directory."`

	CleanEnv bool     `name:"clean-env" help:"Confine the nail, and pass on only the variables that fsbroker run --clean-env does."`
	Env      []string `name:"env" placeholder:"NAME[=VALUE]" help:"Confine the nail, and set a variable, or keep it although the environment is cleaned."`
	Loopback bool     `name:"loopback" help:"Confine the nail, and give its processes a network of their own."`
	Connect  []string `name:"connect" placeholder:"HOST:PORT" help:"Confine the nail, and allow TCP to this port of a name, of *.DOMAIN, of an address or of a range."`
	Publish  []string `name:"publish" placeholder:"PORT" help:"Confine the nail, and let this machine's loopback reach this port inside."`
	Net      bool     `name:"net" help:"Confine the nail, and let it use the network."`

	Remote    bool `name:"remote" unconfined:"" anyworker:"" help:"Let callers with the server's token run it, in the server's environment and directory. They choose its further arguments, so give it grants too."`
	Fresh     bool `name:"fresh" unconfined:"" xor:"state" help:"Use each worker for one call only. That is slower, but no call shares a process with an earlier one."`
	KeepState bool `name:"keep-state" unconfined:"" xor:"state" help:"Let a warm JVM keep the tool's static fields between calls. That is faster, but one call can change the next. It contradicts fresh."`

	Preload []string `name:"preload" unconfined:"" placeholder:"MODULE" help:"Let a warm Python import MODULE before the program begins. Calls with any arguments then skip that import, but it no longer sees what the program would have done first."`
}

// Confined reports whether the nail runs in the sandbox.
func (d *Definition) Confined() bool {
	return slices.ContainsFunc(keys.Of(d), func(key keys.Key) bool { return key.Confines && key.IsSet() })
}

// workerSettings returns what two nails' definitions must have in common for their calls to share a worker.
func (d *Definition) workerSettings() (words []string) {
	for _, key := range keys.Of(d) {
		if key.ShapesWorker {
			words = append(words, key.Words()...)
		}
	}
	return words
}

// Definitions is a directory with one file for each nail.
type Definitions string

// UserDefinitions returns the directory that an environment names.
func UserDefinitions(getenv func(string) string) (Definitions, error) {
	dir := getenv("XDG_CONFIG_HOME")
	if !filepath.IsAbs(dir) {
		dir = filepath.Join(getenv("HOME"), ".config")
	}
	if !filepath.IsAbs(dir) {
		return "", errors.New("neither HOME nor XDG_CONFIG_HOME holds an absolute path")
	}
	return Definitions(filepath.Join(dir, "nailgun", "nails")), nil
}

// CheckName returns an error for a name that no definition may have.
func CheckName(name string) error {
	switch {
	case name == "" || len(name) > maxName:
		return fmt.Errorf("a nail's name has 1 to %d bytes", maxName)
	case strings.ContainsAny(name, "/\x00") || name[0] == '.' || name[0] == '-':
		return fmt.Errorf("%q cannot name a nail: a name has no slash, and starts with neither a dot nor a dash", name)
	}
	return nil
}

// Path returns the file that defines a nail.
func (dir Definitions) Path(name string) string {
	return filepath.Join(string(dir), name+definitionSuffix)
}

// Load reads a definition. It returns nil and no error if there is none.
func (dir Definitions) Load(name string) (*Definition, error) {
	if dir == "" || CheckName(name) != nil {
		return nil, nil
	}
	path := dir.Path(name)
	data, err := tomlfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		// A link that leads nowhere may have led to grants.
		if _, err := os.Readlink(path); err != nil {
			return nil, nil
		}
	}
	if errors.Is(err, fs.ErrPermission) {
		// A directory beyond reach is another user's, as HOME may be after su or through a forward.
		if _, err := os.Stat(string(dir)); errors.Is(err, fs.ErrPermission) {
			return nil, nil
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot tell how %q is defined: %w", name, err)
	}
	return parseDefinition(path, data)
}

// Save writes a definition atomically.
func (dir Definitions) Save(name string, d *Definition) error {
	data, err := d.encode()
	if err = errors.Join(CheckName(name), err); err != nil {
		return err
	}
	if len(data) > tomlfile.MaxSize {
		return errors.New("the definition would be larger than the limit of 1 MiB")
	}
	if err := os.MkdirAll(string(dir), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(string(dir), ".new-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = io.Copy(file, bytes.NewReader(data))
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), dir.Path(name))
}

// Names lists the nails that have a definition, in order.
func (dir Definitions) Names() ([]string, error) {
	entries, err := os.ReadDir(string(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var names []string
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), definitionSuffix); ok && CheckName(name) == nil {
			names = append(names, name)
		}
	}
	return names, err
}
