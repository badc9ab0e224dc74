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
)

const (
	definitionSuffix = ".toml"
	maxDefinition    = 1 << 20
	maxName          = 200
)

// A Definition says what a nail runs, and for whom. Its strings are bytes.
type Definition struct {
	// Command is the program and its first arguments. If it is empty, the nail's name is the program.
	Command []string
	// Remote opens the nail to callers that were admitted by token.
	Remote bool
	// Fresh uses each worker for one call only.
	Fresh bool
	// KeepState lets a warm JVM keep the tool's static fields between calls. It contradicts Fresh.
	KeepState bool
	// ReadOnly, Writable and Create are grants; relative ones mean the call's directory.
	ReadOnly, Writable, Create []string
	// TryReadOnly and TryWritable are grants that are skipped where their paths do not exist.
	TryReadOnly, TryWritable []string
	// Hide takes paths out of wider grants, and Tmp makes private, empty directories.
	Hide, Tmp []string
	// Project starts relative paths at the caller's project, in place of the call's directory.
	Project bool
	// Net lets a confined nail use the network, and Loopback only TCP among its own processes.
	Net, Loopback bool
	// CleanEnv keeps from the nail all variables but a few harmless ones and those in Env.
	CleanEnv bool
	// Env holds NAME, to keep a variable, or NAME=VALUE, to set it.
	Env []string
}

// Confined reports whether the nail runs in the sandbox.
func (d *Definition) Confined() bool {
	return d.Net || d.Loopback || d.CleanEnv ||
		len(slices.Concat(d.ReadOnly, d.Writable, d.Create, d.TryReadOnly, d.TryWritable, d.Hide, d.Tmp, d.Env)) > 0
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
	// Without O_NONBLOCK, a FIFO of that name would hang the call.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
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
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() || info.Size() > maxDefinition {
		return nil, fmt.Errorf("%s: a definition is a regular file of at most 1 MiB", path)
	}
	data, err := io.ReadAll(file)
	if err != nil {
		return nil, err
	}
	return parseDefinition(path, data)
}

// Save writes a definition atomically.
func (dir Definitions) Save(name string, d *Definition) error {
	data, err := d.encode()
	if err = errors.Join(CheckName(name), err); err != nil {
		return err
	}
	if len(data) > maxDefinition {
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
