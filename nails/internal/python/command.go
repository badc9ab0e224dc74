package python

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"nailgun/internal/lookup"
	"nailgun/internal/shebang"
	"nailgun/nails/internal/process"
)

// A command is a program as the Python interpreter sees it.
type command struct {
	// program is what runs when the call is cold.
	program process.Program
	// interpreter is the executable's path, and line its whole command line.
	interpreter string
	line        []string
	// options are those of the interpreter, and argv is sys.argv.
	options, argv []string
	// target is the script's path, the module's name or the text of -c, as kind says.
	kind, target string
}

// The kinds of program, by the host's names for them.
const (
	kindScript  = "script"
	kindModule  = "module"
	kindCommand = "command"
)

// recognize finds the interpreter behind a program. An error other than
// process.ErrOtherProgram is the reason why this Python program must run cold.
func recognize(program process.Program) (*command, error) {
	cmd, err := findInterpreter(program)
	if err != nil {
		return nil, err
	}
	if start := shebang.Head(program.Abs(cmd.interpreter), 2); len(start) == 0 || shebang.IsScript(start) {
		return nil, fmt.Errorf("%q is not the interpreter itself", cmd.interpreter)
	}
	if program.Getenv("PYTHONINSPECT") != "" {
		return nil, errors.New("PYTHONINSPECT is set")
	}
	if err := program.CheckStrings(); err != nil {
		return nil, err
	}
	if err := cmd.parseLine(); err != nil {
		return nil, err
	}
	return cmd, cmd.checkScript()
}

// findInterpreter returns the command of a program that is an interpreter, or whose #! line names one.
func findInterpreter(program process.Program) (*command, error) {
	interpreter, line, err := program.Interpreter(isInterpreter)
	if err != nil {
		return nil, err
	}
	if interpreter != program.Path && interpreter != line[0] { // env has searched PATH for it.
		line[0] = Argv0(program, line[0], interpreter)
	}
	return &command{program: program, interpreter: interpreter, line: line}, nil
}

// CheckModules refuses what cannot be the full name of a module.
func CheckModules(names []string) error {
	isForeign := func(r rune) bool { return r != '_' && !unicode.In(r, unicode.L, unicode.M, unicode.Nd) }
	for _, name := range names {
		for part := range strings.SplitSeq(name, ".") {
			if part == "" || strings.ContainsFunc(part, isForeign) {
				return fmt.Errorf("%q is not the name of a Python module, such as pandas or scipy.stats", name)
			}
		}
	}
	return nil
}

// isInterpreter goes by the name: python, python3, python3.13t and the like.
func isInterpreter(path string) bool {
	version, ok := strings.CutPrefix(filepath.Base(path), "python")
	return ok && strings.Trim(strings.TrimRight(version, "dt"), "0123456789.") == ""
}

// Argv0 returns the argv[0] for a command of the program's that was found at path. That is its name, unless it is an interpreter
// which has a link to ng before it on PATH. CPython searches PATH for its name to find its virtual environment, and would find the link.
func Argv0(program process.Program, name, path string) string {
	if isInterpreter(name) && lookup.IsLinkedFirst(name, program.Getenv("PATH"), program.Dir) {
		return path
	}
	return name
}

// parseLine splits the interpreter's command line into options, program and arguments.
func (c *command) parseLine() error {
	rest := c.line[1:]
	for len(rest) > 0 && len(rest[0]) > 1 && rest[0][0] == '-' {
		word := rest[0]
		if rest = rest[1:]; word == "--" {
			break
		}
		valued := strings.TrimLeft(word[1:], "bBEIOPqRsu")
		for _, flag := range word[1 : len(word)-len(valued)] {
			c.options = append(c.options, "-"+string(flag))
		}
		if valued == "" {
			continue
		}
		option, value := valued[:1], valued[1:]
		if !strings.ContainsAny(option, "cmWX") || value == "" && len(rest) == 0 {
			return fmt.Errorf("a worker does not take the option %q", word)
		}
		if value == "" {
			value, rest = rest[0], rest[1:]
		}
		if name, _, _ := strings.Cut(value, "="); option == "X" && !slices.Contains([]string{"utf8", "int_max_str_digits", "frozen_modules"}, name) {
			return fmt.Errorf("a worker does not take the option %q", "-X "+value)
		}
		if option == "c" || option == "m" && value != "" {
			c.kind, c.target, c.argv = kindModule, value, slices.Concat([]string{"-" + option}, rest)
			if option == "c" {
				c.kind = kindCommand
			}
			return nil
		}
		c.options = append(c.options, "-"+option, value)
	}
	if len(rest) == 0 || rest[0] == "-" || rest[0] == "" || slices.Contains(c.options, "-m") {
		return errors.New("it names neither a script nor a module")
	}
	c.kind, c.target, c.argv = kindScript, rest[0], rest
	return nil
}

// checkScript makes the script's path that of the file itself.
func (c *command) checkScript() error {
	if c.kind != kindScript {
		return nil
	}
	given := c.program.Abs(c.target)
	// Names such as /dev/stdin would lead to the server's own files.
	if clean := filepath.Clean(given); !strings.HasPrefix(clean, "/proc/") && (!strings.HasPrefix(clean, "/dev/") || strings.HasPrefix(clean, "/dev/shm/")) {
		if info, err := os.Stat(given); err == nil && info.Mode().IsRegular() {
			c.target = resolved(given)
			return nil
		}
	}
	return fmt.Errorf("%q is not a regular file", c.target)
}

func resolved(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	return path
}

// toolName returns the name of the script or the module, or "" for the text of -c.
func (c *command) toolName() string {
	switch c.kind {
	case kindScript:
		return filepath.Base(c.argv[0])
	case kindModule:
		return c.target
	}
	return ""
}

// label says in a status what the command's workers are for.
func (c *command) label() string {
	if c.kind == kindModule {
		return "-m " + c.target
	}
	return filepath.Base(c.argv[0])
}
