package python

import (
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

// key stands for all that the interpreter fixes when it starts, and for the program that it runs.
func (c *command) key() warm.Key {
	fixed := c.variables(readAtStart)
	place := []string{c.program.Abs(c.interpreter), c.line[0], c.module, c.script, strconv.FormatBool(c.program.Fresh)}
	// A sandbox shows the directory that it was started in.
	if c.program.Sandbox != nil || !filepath.IsAbs(c.interpreter) || slices.ContainsFunc(fixed, holdsRelativePath) {
		place = append(place, c.program.Dir, strconv.FormatBool(c.program.Sandbox != nil))
	}
	return warm.KeyOf([]string{"python"}, place, c.options, fixed, c.program.Sandbox)
}

// granted stands for the files that a sandbox would be given now. It keeps those, whatever becomes of their names.
func (c *command) granted() warm.Key { return warm.KeyOf(c.program.GrantedFiles()) }

// readAtStart reports whether C code in the interpreter, or in a library that its
// standard modules use, may read a variable and keep the value.
func readAtStart(name string) bool {
	for _, prefix := range []string{"PYTHON", "_PYTHON", "__PYVENV", "LC_", "LD_", "DYLD_", "MALLOC_", "GLIBC_", "OPENSSL_", "SSL_CERT_"} {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return slices.Contains([]string{"HOME", "LANG", "LANGUAGE", "LOCPATH", "GCONV_PATH", "TZ", "TZDIR"}, name)
}

func holdsRelativePath(entry string) bool {
	name, value, _ := strings.Cut(entry, "=")
	isPath := name == "LD_PRELOAD" || slices.ContainsFunc([]string{"PATH", "HOME", "BASE", "PREFIX"}, func(suffix string) bool {
		return strings.HasSuffix(name, suffix)
	})
	return isPath && value != "" && slices.ContainsFunc(strings.Split(value, ":"), func(path string) bool { return !filepath.IsAbs(path) })
}

// variables returns the chosen entries of the environment, in an order that is not the shell's.
func (c *command) variables(chosen func(name string) bool) (entries []string) {
	nameOf := func(entry string) string { return entry[:strings.IndexByte(entry, '=')] }
	for _, entry := range c.program.Env {
		if chosen(nameOf(entry)) {
			entries = append(entries, entry)
		}
	}
	slices.SortStableFunc(entries, func(a, b string) int { return strings.Compare(nameOf(a), nameOf(b)) })
	return entries
}

// input returns a digest of something that a module can read of its caller, by the host's name for it.
func (c *command) input(name string) warm.Key {
	var value []string
	switch {
	case strings.HasPrefix(name, "$"):
		value = c.variables(func(each string) bool { return each == name[1:] })
	case name == "env":
		value = c.variables(func(each string) bool { return !warm.VariesByShell(each) })
	case name == "environ":
		value = c.program.Env
	case name == "argv":
		value = slices.Concat(c.line, c.argv)
	case name == "dir", name == "path" && c.module != "":
		value = []string{resolved(c.program.Dir)}
	case name == "umask":
		value = []string{c.umask()}
	case name == "terminals":
		value = []string{c.terminals}
	}
	return warm.KeyOf(value)
}

func (c *command) umask() string {
	if c.program.Umask == nil {
		return strconv.Itoa(process.OwnUmask())
	}
	return strconv.Itoa(*c.program.Umask & 0o777)
}

// shellInputs are known beforehand to differ between calls.
func shellInputs() []string { return []string{"$PWD", "$OLDPWD", "$SHLVL", "$_", "environ"} }
