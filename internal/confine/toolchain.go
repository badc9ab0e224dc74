package confine

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"nailgun/internal/pathname"
	"nailgun/internal/tomlfile"
)

// ToolchainVariables returns the variables by which toolchains find their files. They hold no secret.
func ToolchainVariables() []string {
	return strings.Fields("VIRTUAL_ENV CONDA_PREFIX PYENV_ROOT PYENV_VERSION NVM_DIR RUSTUP_HOME RUSTUP_TOOLCHAIN CARGO_HOME JAVA_HOME GOROOT")
}

// Toolchain returns what the programs in a directory on PATH need to read: the whole installation or version
// manager that the directory belongs to, or else the directory alone. It never returns the home directory.
func Toolchain(bin string, env []string) []string {
	bin = filepath.Clean(bin)
	prefix := filepath.Dir(bin)
	home, _ := Lookup(env, "HOME")
	dirs := []string{bin}
	switch name := filepath.Base(bin); {
	case filepath.Base(prefix) == ".local": // its other directories have the data of all the user's programs
	case exists(bin + "/rustup"): // the directory above has Cargo's tokens
		rustup, _ := Lookup(env, "RUSTUP_HOME")
		dirs = append(dirs, cmp.Or(rustup, home+"/.rustup"))
	case exists(prefix + "/pyvenv.cfg"):
		dirs = append([]string{prefix}, BasePython(prefix)...)
	case name == "shims" && exists(prefix+"/versions"), exists(prefix + "/conda-meta"), name == "bin" && (exists(prefix+"/lib") || exists(prefix+"/libexec")):
		dirs = []string{prefix}
	}
	return slices.DeleteFunc(dirs, func(dir string) bool {
		return !filepath.IsAbs(dir) || !exists(dir) || pathname.Within(pathname.Real(cmp.Or(home, "/")), pathname.Real(dir))
	})
}

// BasePython returns the installation from which a virtual environment was made. A confined
// program may have written the file that names it, so nothing but a Python's is believed.
func BasePython(venv string) []string {
	settings, _ := tomlfile.Read(venv + "/pyvenv.cfg")
	for _, bin := range Settings(settings, func(_, key string) bool { return key == "home" }) {
		libraries, _ := filepath.Glob(filepath.Dir(bin) + "/lib/python3*/os.py")
		if filepath.IsAbs(bin) && len(libraries) > 0 && pathname.Within(pathname.Real(libraries[0]), pathname.Real(filepath.Dir(bin))) {
			return []string{filepath.Dir(bin)}
		}
	}
	return nil
}

// Settings returns the wanted values of a file with lines of KEY=VALUE, which may have sections. Sections and keys are given in lower case.
func Settings(file []byte, wanted func(section, key string) bool) (values []string) {
	var section string
	var continues bool
	for line := range strings.Lines(string(file)) {
		trimmed := strings.TrimSpace(line)
		key, value, found := strings.Cut(trimmed, "=")
		switch {
		case trimmed == "" || trimmed[0] == '#' || trimmed[0] == ';':
		case trimmed[0] == '[':
			section, continues = strings.ToLower(strings.Trim(trimmed, "[]")), false
		case found:
			if continues = wanted(section, strings.ToLower(strings.TrimSpace(key))); continues {
				values = append(values, strings.Trim(strings.TrimSpace(value), `"'`))
			}
		case continues && trimmed[0] != line[0]: // an indented line adds to the last value
			values[len(values)-1] += " " + trimmed
		}
	}
	return values
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
