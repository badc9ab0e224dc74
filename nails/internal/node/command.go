package node

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"nailgun/internal/shebang"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

const (
	// plainOptions are known to do the same in a process that has started ahead. Any other option runs cold.
	// Node takes "_" for "-" in them. Those in valuedOptions may have their value in the next word.
	plainOptions = "--no-warnings --no-deprecation --throw-deprecation --trace-deprecation --trace-warnings --trace-uncaught " +
		"--enable-source-maps --preserve-symlinks --preserve-symlinks-main --expose-gc --no-experimental-* --no-strip-types " +
		"--experimental-vm-modules --experimental-strip-types --experimental-transform-types --experimental-require-module " +
		"--experimental-detect-module --experimental-import-meta-resolve --experimental-json-modules --experimental-sqlite " +
		"--max-old-space-size --max-semi-space-size --stack-size --stack-trace-limit --openssl-legacy-provider " +
		"--use-openssl-ca --use-bundled-ca --use-system-ca --no-network-family-autoselection"
	valuedOptions = "-r --require --import -C --conditions --disable-warning --unhandled-rejections --dns-result-order --max-http-header-size"

	// actingVariables make Node do something as it starts that belongs to one process: join its parent, or write down its own doings.
	actingVariables = "NODE_CHANNEL_FD NODE_UNIQUE_ID NODE_V8_COVERAGE NODE_DEBUG NODE_DEBUG_NATIVE NODE_PENDING_DEPRECATION " +
		"NODE_USE_ENV_PROXY NODE_TEST_CONTEXT WATCH_REPORT_DEPENDENCIES"
	// fileVariables name what Node reads as it starts.
	fileVariables = "NODE_EXTRA_CA_CERTS NODE_ICU_DATA NODE_COMPILE_CACHE OPENSSL_CONF SSL_CERT_FILE SSL_CERT_DIR"
)

// A command is a program as Node sees it.
type command struct {
	program process.Program
	// executable is Node's absolute path, and argv0 the name that it is given.
	executable, argv0 string
	// options are Node's own, and argv the script as it was named, with its arguments.
	options, argv []string
	// script is the absolute path that Node makes of that name.
	script string
}

// isNode goes by the name: node, nodejs, node22, node-22 and the like.
func isNode(path string) bool {
	name := strings.TrimRight(filepath.Base(path), "0123456789.-")
	return name == "node" || name == "nodejs"
}

// recognize finds Node behind a program. An error other than [process.ErrOtherProgram] is why this program must run cold.
func recognize(program process.Program) (*command, error) {
	executable, line, err := program.Interpreter(isNode)
	if err != nil {
		return nil, err
	}
	cmd := &command{program: program, executable: program.Abs(executable), argv0: line[0]}
	// A version manager's shim is followed like any program that starts others.
	target, _ := filepath.EvalSymlinks(cmd.executable)
	if head := shebang.Head(target, 2); !isNode(target) || len(head) == 0 || shebang.IsScript(head) {
		return nil, process.ErrOtherProgram
	}
	if err := program.CheckStrings(); err != nil {
		return nil, err
	}
	if err := checkEnvironment(program); err != nil {
		return nil, err
	}
	if cmd.options, cmd.argv, err = splitOptions(line[1:]); err != nil {
		return nil, err
	}
	if len(cmd.argv) == 0 || slices.Contains([]string{"", "-", "inspect"}, cmd.argv[0]) {
		return nil, errors.New("it names no script")
	}
	if cmd.script = cmd.argv[0]; !filepath.IsAbs(cmd.script) {
		dir, _ := filepath.EvalSymlinks(program.Dir)
		cmd.script = filepath.Join(dir, cmd.script)
	}
	if cmd.script = filepath.Clean(cmd.script); !utf8.ValidString(cmd.script) {
		return nil, errors.New("its script's path is not UTF-8")
	}
	return cmd, nil
}

// splitOptions divides Node's arguments into its own options and the rest.
func splitOptions(words []string) (options, rest []string, err error) {
	count := 0
	for ; count < len(words) && strings.HasPrefix(words[count], "-") && words[count] != "-"; count++ {
		if words[count] == "--" {
			return words[:count], words[count+1:], nil
		}
		name, _, hasValue := strings.Cut(words[count], "=")
		switch name = strings.ReplaceAll(name, "_", "-"); {
		case warm.Matches(plainOptions, name):
		case !warm.Matches(valuedOptions, name) || !hasValue && count+1 == len(words):
			return nil, nil, fmt.Errorf("a worker does not take the option %.80q", name)
		case !hasValue:
			count++
		}
	}
	return words[:count], words[count:], nil
}

// checkEnvironment tells why a worker could not start ahead with the program's variables, or returns nil.
func checkEnvironment(program process.Program) error {
	seen := make(map[string]bool, len(program.Env))
	for _, entry := range program.Env {
		name, value, _ := strings.Cut(entry, "=")
		switch {
		case seen[name]:
			return fmt.Errorf("its environment has %.80q twice", name)
		case value != "" && warm.Matches(actingVariables, name):
			return fmt.Errorf("%s is set", name)
		case value != "" && warm.Matches(fileVariables, name) && !filepath.IsAbs(value):
			return fmt.Errorf("%s holds a relative path", name)
		}
		seen[name] = true
	}
	_, rest, err := splitOptions(splitNodeOptions(program.Getenv("NODE_OPTIONS")))
	if err == nil && len(rest) > 0 {
		return errors.New("NODE_OPTIONS holds a word that is no option")
	}
	return err
}

// splitNodeOptions returns the words of NODE_OPTIONS. Spaces divide them, except between
// double quotes, where a backslash also takes the next byte as it is.
func splitNodeOptions(text string) (words []string) {
	quoted, inWord := false, false
	for i := 0; i < len(text); i++ {
		switch {
		case text[i] == '"':
			quoted = !quoted
			continue
		case text[i] == ' ' && !quoted:
			inWord = false
			continue
		case text[i] == '\\' && quoted && i+1 < len(text):
			i++
		}
		if !inWord {
			words, inWord = append(words, ""), true
		}
		words[len(words)-1] += text[i : i+1]
	}
	return words
}
