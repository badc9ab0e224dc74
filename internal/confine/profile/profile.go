// Package profile adds the keys of profiles to a nail's definition, which "fsbroker run" makes of its flags too.
// A profile is a file with the sandbox's keys of a definition, or one of the few that are built in, which look at
// the project and at the user's settings. Start at [Apply].
package profile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"nailgun/internal/confine"
	"nailgun/internal/keys"
	"nailgun/internal/pathname"
	"nailgun/internal/tomlfile"
)

// A run is the working out of one caller's profiles.
type run struct {
	definition any
	keys       map[string]keys.Key // of the definition
	dir        string
	env        []string
	applied    []string // the names of built-in profiles, and the paths of files
}

// Apply adds to a definition, given a pointer to it, the keys of the profiles that it names, as they are
// meant for a caller's directory and environment. The paths that it adds are absolute. It changes no list in place.
func Apply(definition any, dir string, env []string) error {
	r := &run{definition: definition, keys: map[string]keys.Key{}, dir: dir, env: env}
	for _, key := range keys.Of(definition) {
		r.keys[key.Name] = key
	}
	for _, name := range *r.keys["profile"].List {
		if err := r.apply(name, dir); err != nil {
			return err
		}
	}
	if slices.Contains(r.applied, "project") { // only now is it known what is writable
		r.addToolchains()
	}
	return nil
}

// Dir returns the directory of the user's own profiles.
func Dir(getenv func(string) string) string {
	config := getenv("XDG_CONFIG_HOME")
	if !filepath.IsAbs(config) {
		config = getenv("HOME") + "/.config"
	}
	return filepath.Join(config, "nailgun", "profiles")
}

func (r *run) getenv(name string) string {
	value, _ := confine.Lookup(r.env, name)
	return value
}

// add appends to the list of a key.
func (r *run) add(key string, values ...string) {
	list := r.keys[key].List
	for _, value := range values {
		if !slices.Contains(*list, value) {
			*list = append(slices.Clip(*list), value)
		}
	}
}

// apply adds one profile, unless it has been added. A relative path to it starts at from.
func (r *run) apply(name, from string) error {
	builtIn := map[string]func() error{"project": r.project, "npm": r.npm, "pip": r.pip}[name]
	switch {
	case builtIn != nil:
	case strings.Contains(name, "/") || strings.HasSuffix(name, ".toml"):
		name = r.absolute(from, name)
	default:
		name = filepath.Join(Dir(r.getenv), name+".toml")
	}
	if slices.Contains(r.applied, name) {
		return nil
	}
	r.applied = append(r.applied, name)
	if builtIn != nil {
		return builtIn()
	}
	return r.applyFile(name)
}

func (r *run) applyFile(path string) error {
	data, err := tomlfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no profile %q\nhint: project, npm and pip are built in", path)
	} else if err != nil {
		return fmt.Errorf("cannot read a profile: %w", err)
	}
	read := reflect.New(reflect.TypeOf(r.definition).Elem()).Interface()
	file, err := keys.Decode(path, data, read)
	if err != nil {
		return err
	}
	start := r.dir
	if file.Values["project"] == true {
		start = r.projectDir()
	}
	r.add("protect", path)
	for _, key := range keys.Of(read) {
		switch {
		case !key.IsSet() || key.Name == "project":
		case !key.Confines:
			return file.Blame(key.Name, fmt.Errorf("%s is not one of the sandbox's keys, so a profile cannot have it", key.Name))
		case key.Switch != nil:
			*r.keys[key.Name].Switch = true
		case key.Name == "profile":
			for _, name := range *key.List {
				if err := r.apply(name, filepath.Dir(path)); err != nil {
					return file.Blame(key.Name, err)
				}
			}
		case key.HoldsPaths():
			for _, written := range *key.List {
				r.add(key.Name, r.absolute(start, written))
			}
		default:
			r.add(key.Name, *key.List...)
		}
	}
	return nil
}

func (r *run) projectDir() string { return confine.Project(r.dir, r.getenv("HOME")) }

// absolute expands a leading tilde, and starts a relative path at a directory.
func (r *run) absolute(start, path string) string {
	switch home := r.getenv("HOME"); {
	case home != "" && strings.HasPrefix(path+"/", "~/"):
		return home + path[1:]
	case filepath.IsAbs(path):
		return path
	}
	return start + "/" + strings.TrimPrefix(path, "./")
}

// isWritable tells whether a path lies in one of the definition's writable grants, as it is written or once its links are followed.
func (r *run) isWritable(path string) bool {
	start := r.dir
	if *r.keys["project"].Switch {
		start = r.projectDir()
	}
	return slices.ContainsFunc(slices.Concat(*r.keys["rw"].List, *r.keys["rw_try"].List), func(written string) bool {
		granted := pathname.Real(r.absolute(start, written))
		for above := filepath.Clean(path); above != "/"; above = filepath.Dir(above) {
			if pathname.Within(pathname.Real(above), granted) {
				return true
			}
		}
		return false
	})
}

// home returns a path in the user's home directory.
func (r *run) home(name string) string { return cmp.Or(r.getenv("HOME"), "/nonexistent") + "/" + name }

// config returns a path in the directory of the user's settings.
func (r *run) config(name string) string { return filepath.Join(Dir(r.getenv), "../..", name) }
