package process

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"nailgun/internal/shebang"
)

// This file has what the runtimes share in reading a program, and in making a worker's program of it.

// ErrOtherProgram says that a program is not of the kind that was asked about.
var ErrOtherProgram = errors.New("it is another kind of program")

// Interpreter returns the path and the whole command line of the interpreter that the program is, or that its "#!" line
// names. It does what the kernel would, and env if the line names that. isInterpreter is given a name or a path.
func (p Program) Interpreter(isInterpreter func(string) bool) (path string, line []string, err error) {
	head := shebang.Head(p.Abs(p.Path), shebang.Limit)
	if isInterpreter(p.Path) && !shebang.IsScript(head) {
		return p.Path, p.Args, nil
	}
	words, viaEnv := shebang.Command(head)
	if len(words) == 0 || !isInterpreter(words[0]) {
		return "", nil, ErrOtherProgram
	}
	if path = words[0]; viaEnv {
		if path, err = p.LookPath(words[0]); err != nil || p.Getenv("PATH") == "" {
			return "", nil, fmt.Errorf("%q is not on PATH", words[0])
		}
	}
	return path, slices.Concat(words, []string{p.Path}, p.Args[1:]), nil
}

// CheckStrings tells why the program's arguments, environment or directory could not be given to a worker, or returns nil.
func (p Program) CheckStrings() error {
	if slices.ContainsFunc(p.Env, func(entry string) bool { return strings.IndexByte(entry, '=') < 1 }) {
		return errors.New("its environment has an entry without a name")
	}
	if slices.ContainsFunc(slices.Concat(p.Args, p.Env, []string{p.Path, p.Dir}), func(text string) bool { return strings.IndexByte(text, 0) >= 0 }) {
		return errors.New("its arguments or environment hold a NUL byte")
	}
	return nil
}

// Without returns the program with an environment that lacks some variables.
func (p Program) Without(names ...string) Program {
	p.Env = slices.DeleteFunc(slices.Clone(p.Env), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains(names, name)
	})
	return p
}

// Granted returns the program with one more grant, if it is confined.
func (p Program) Granted(right, path string) Program {
	if p.Sandbox != nil {
		p.Sandbox = append(slices.Clone(p.Sandbox), right, path)
	}
	return p
}

// SandboxVariables names the variables that a worker for the program gets from its sandbox, and keeps in place of each caller's.
func (p Program) SandboxVariables() []string {
	if p.Sandbox == nil {
		return nil
	}
	return []string{"TMPDIR", "COMM_FD"}
}
