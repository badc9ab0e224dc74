package applets

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"nailgun/internal/self"
)

// exitUsage is the exit code for a command line that does not parse.
const exitUsage = 2

// exitCode is an error that ends the process with that code and no message.
type exitCode int

func (c exitCode) Error() string { return fmt.Sprintf("exit code %d", int(c)) }

// newParser builds the kong model that parsing, help, manual pages and completion share.
func newParser(name, summary string, grammar any) *kong.Kong {
	return kong.Must(grammar,
		kong.Name(name),
		kong.Description(summary+"\n\n\"help COMMAND\" explains a command, and --version shows the version."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.KindMapper(reflect.String, kong.MapperFunc(decodeBytes)),
		kong.TypeMapper(reflect.TypeFor[[]string](), kong.MapperFunc(decodeList)),
	)
}

// decodeBytes stands in for kong's own mapper, which replaces bytes that are not UTF-8.
func decodeBytes(ctx *kong.DecodeContext, target reflect.Value) error {
	token, err := ctx.Scan.PopValue("string")
	if err != nil {
		return err
	}
	target.SetString(fmt.Sprint(token.Value))
	return nil
}

// decodeList keeps bytes as decodeBytes does, and never splits a value at commas.
func decodeList(ctx *kong.DecodeContext, target reflect.Value) error {
	for {
		item := reflect.New(target.Type().Elem()).Elem()
		if err := decodeBytes(ctx, item); err != nil {
			return err
		}
		target.Set(reflect.Append(target, item))
		if ctx.Value.Flag != nil || !ctx.Scan.Peek().IsValue() {
			return nil
		}
	}
}

// parseAndRun runs the subcommand that args select in grammar.
func parseAndRun(name, summary string, grammar any, args []string) int {
	switch {
	case len(args) == 0:
		args = []string{"--help"}
	case args[0] == "--version":
		grammar, args = &nailgunCLI{}, []string{"version"}
	case args[0] == "help" && name == "nailgun" && slices.Equal(args[1:], []string{"ng"}):
		return Main([]string{"ng", "--help"})
	case args[0] == "help":
		args = slices.Concat([]string{"--help"}, args[1:])
	}
	parsed, err := newParser(name, summary, grammar).Parse(args)
	if err != nil {
		report(name, fmt.Errorf("%w\nhint: see %s --help", err, name))
		return exitUsage
	}
	return runParsed(name, func() error { return parsed.Run() })
}

// runParsed runs a subcommand, reports its error, and returns the exit code.
func runParsed(name string, run func() error) int {
	err := startPoller()
	if err == nil {
		err = run()
	}
	if code, ok := errors.AsType[exitCode](err); ok {
		return int(code)
	}
	if err != nil {
		report(name, err)
		return 1
	}
	return 0
}

// startPoller lets Go's poller take its descriptors before a command can use them up.
func startPoller() error {
	if err := self.CheckSpare(self.PollerDescriptors); err != nil {
		return err
	}
	time.AfterFunc(time.Hour, func() {}).Stop()
	return nil
}

// report prints each line of an error, such as a closing "hint:", behind the program's name.
func report(name string, err error) {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintf(os.Stderr, "%s: %s\n", name, line)
	}
}
