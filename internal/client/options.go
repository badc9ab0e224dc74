package client

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"nailgun/internal/caller"
	"nailgun/protocol/ngp"
)

const optionPrefix = "--nailgun-"

// An Option is one of the client's own, which may stand anywhere among the nail's arguments.
type Option struct {
	Name, Value, Help string
	Choices           []string
}

// Options lists them for help, the manual page and completion.
var Options = []Option{
	{"--nailgun-server", "ADDRESS", "Use this server: HOST, HOST:PORT or local:PATH. Default: $NAILGUN_SERVER.", nil},
	{"--nailgun-port", "PORT", "Use this TCP port. Default: $NAILGUN_PORT.", nil},
	{"--nailgun-stdin", "MODE", "Send stdin as the server expects it: per-chunk, once or eager. Default: $NAILGUN_STDIN, or per-chunk.", []string{"per-chunk", "once", "eager"}},
	{"--nailgun-filearg", "FILE", "Pass the whole of FILE as one argument.", nil},
	{"--nailgun-DNAME=VALUE", "", "Set a variable in the nail's environment.", nil},
	{"--nailgun-showversion", "", "Print the client's version, and go on.", nil},
	{"--nailgun-version", "", "Print the client's version, and exit. Before the command, --version does too.", nil},
	{"--nailgun-help", "", "Print this help, and exit. Before the command, --help does too.", nil},
}

// An invocation is a command line and the variables that go with it, understood.
type invocation struct {
	request              ngp.Request
	named                bool // the request has its command
	server, port, stdin  string
	help, version, close bool
	// off says that no server is to run the command, or to be started.
	off bool
	// canRunInPlace says that this process may execute the command if no server takes it.
	canRunInPlace bool
}

// parse reads the arguments. The command is the given one, or else the first argument.
func parse(command string, args []string) (*invocation, error) {
	v := &invocation{
		request: ngp.Request{Command: command, Env: os.Environ()}, named: command != "",
		server: os.Getenv("NAILGUN_SERVER"), port: os.Getenv("NAILGUN_PORT"), stdin: os.Getenv("NAILGUN_STDIN"),
	}
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		name, value, hasValue := strings.Cut(arg, "=")
		i := slices.IndexFunc(Options, func(o Option) bool { return o.Name == name })
		switch {
		case strings.HasPrefix(arg, optionPrefix+"D"):
			if !hasValue || name == optionPrefix+"D" {
				return nil, fmt.Errorf("%q is not of the form --nailgun-DNAME=VALUE", arg)
			}
			v.setenv(name[len(optionPrefix+"D"):], value)
		case i < 0 && v.named:
			// As with the stock client, a word that is not exactly an option is the nail's.
			v.request.Args = append(v.request.Args, arg)
		case i < 0 && (arg == "--help" || arg == "-h"):
			v.help = true
		case i < 0 && arg == "--version":
			v.version, v.close = true, true
		case i < 0 && strings.HasPrefix(arg, "-"):
			return nil, fmt.Errorf("%q is neither a command nor an option of the client", arg)
		case i < 0:
			v.request.Command, v.named = arg, true
		default:
			if Options[i].Value != "" && !hasValue && len(args) > 0 {
				value, args = args[0], args[1:]
			}
			if err := v.set(Options[i], value); err != nil {
				return nil, err
			}
		}
	}
	v.off = caller.IsOn(v.request.Getenv(offVariable))
	return v, nil
}

// offVariable switches nailgun off.
const offVariable = "NAILGUN_OFF"

func (v *invocation) set(option Option, value string) error {
	if option.Value == "" && value != "" {
		return fmt.Errorf("%s takes no value", option.Name)
	} else if option.Value != "" && value == "" {
		return fmt.Errorf("%s needs its %s", option.Name, option.Value)
	}
	switch option.Name[len(optionPrefix):] {
	case "server":
		v.server = value
	case "port":
		v.port = value
	case "stdin":
		v.stdin = value
	case "filearg":
		return v.addFile(value)
	case "showversion":
		v.version = true
	case "version":
		v.version, v.close = true, true
	case "help":
		v.help = true
	}
	return nil
}

func (v *invocation) setenv(name, value string) {
	others := slices.DeleteFunc(v.request.Env, func(entry string) bool { return strings.HasPrefix(entry, name+"=") })
	v.request.Env = slices.Concat(others, []string{name + "=" + value})
}

func (v *invocation) addFile(path string) error {
	const limit = 64 << 20
	file, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("--nailgun-filearg: %w", err)
	}
	defer file.Close()
	var content strings.Builder
	if _, err := io.Copy(&content, io.LimitReader(file, limit+1)); err != nil {
		return fmt.Errorf("--nailgun-filearg: %w", err)
	}
	if content.Len() > limit {
		return errors.New("--nailgun-filearg: the file is larger than a request's limit of 64 MiB")
	}
	v.request.LongArgs = append(v.request.LongArgs, len(v.request.Args))
	v.request.Args = append(v.request.Args, content.String())
	return nil
}

func usage() string {
	var text strings.Builder
	text.WriteString("Usage: ng [OPTION...] COMMAND [ARGUMENT...]\n\n" +
		"Run COMMAND in a Nailgun server, starting one if none runs and no address is given.\n" +
		"Through a link of another name, that name is the command.\n\nOptions, anywhere on the line:\n")
	for _, option := range Options {
		fmt.Fprintf(&text, "  %-26s %s\n", option.Name+" "+option.Value, option.Help)
	}
	return text.String() + "\nExample:\n  ng javac Hello.java\n"
}
