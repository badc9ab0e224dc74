package python

import (
	"slices"
	"strconv"
	"strings"

	"nailgun/nails/internal/warm"
)

// startVariables are those that C code in the interpreter, or in a library that its standard modules use, may read and keep.
const startVariables = "PYTHON* _PYTHON* __PYVENV* OPENSSL_* SSL_CERT_*"

// key stands for all that the interpreter fixes when it starts, and for the program that it runs.
func (c *command) key() warm.Key {
	place := []string{"python", c.program.Abs(c.interpreter), c.line[0], c.module, c.script}
	return warm.KeyFor(c.program, startVariables, place, c.options)
}

// input returns a digest of something that a module can read of its caller, by the host's name for it.
func (c *command) input(name string) warm.Key {
	var value []string
	switch {
	case strings.HasPrefix(name, "$"):
		value = warm.Variables(c.program.Env, func(each string) bool { return each == name[1:] })
	case name == "env":
		value = warm.Variables(c.program.Env, func(each string) bool { return !warm.VariesByShell(each) })
	case name == "environ":
		value = c.program.Env
	case name == "argv":
		value = slices.Concat(c.line, c.argv)
	case name == "dir", name == "path" && c.module != "":
		value = []string{resolved(c.program.Dir)}
	case name == "umask":
		value = []string{strconv.Itoa(c.program.Mask())}
	case name == "terminals":
		value = []string{c.program.Terminals}
	}
	return warm.KeyOf(value)
}

// shellInputs are known beforehand to differ between calls.
func shellInputs() []string { return []string{"$PWD", "$OLDPWD", "$SHLVL", "$_", "environ"} }
