// Package bundled holds the nails that are compiled in. They run inside the server,
// so they take the directory, environment and files from the call, never from the process. Start at [All].
package bundled

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"nailgun/protocol/ngp"
)

// An Opener opens a file by the name that the caller gave.
type Opener func(name string, flags int) (*os.File, error)

// A Nail is one bundled command.
type Nail struct {
	Name, Usage, Summary string
	Run                  func(ctx context.Context, call *ngp.Call, open Opener) int
}

// All lists the bundled nails by name.
var All = []Nail{
	{"ng-cat", "[FILE...]", "Copy files, or stdin, to stdout.", cat},
	{"ng-echo", "[WORD...]", "Print the arguments.", echo},
	{"ng-env", "", "Print the environment.", env},
	{"ng-exit", "N", "Exit with code N.", exit},
	{"ng-hash", "ALGORITHM [FILE...]", "Print digests, as sha256sum does.", hashFiles},
	{"ng-prompt", "[PROMPT...]", "Show a prompt on stderr, read one line and print it.", prompt},
	{"ng-pwd", "", "Print the working directory.", pwd},
}

const exitUsage = 2

func echo(_ context.Context, call *ngp.Call, _ Opener) int {
	return emit(call, strings.Join(call.Args, " ")+"\n")
}

func env(_ context.Context, call *ngp.Call, _ Opener) int {
	var text strings.Builder
	for _, entry := range call.Env {
		text.WriteString(entry + "\n")
	}
	return emit(call, text.String())
}

func pwd(_ context.Context, call *ngp.Call, _ Opener) int { return emit(call, call.Dir+"\n") }

func exit(_ context.Context, call *ngp.Call, _ Opener) int {
	if len(call.Args) == 1 {
		if code, err := strconv.ParseInt(call.Args[0], 10, 32); err == nil {
			return int(code)
		}
	}
	fmt.Fprintf(call.Stderr, "%s: give one whole number, not %q\n", call.Command, call.Args)
	return exitUsage
}

// prompt reads a byte at a time, so that it takes nothing beyond its line.
func prompt(_ context.Context, call *ngp.Call, _ Opener) int {
	if len(call.Args) > 0 {
		fmt.Fprint(call.Stderr, strings.Join(call.Args, " "), " ")
	}
	var line []byte
	for next := make([]byte, 1); next[0] != '\n' && len(line) < maxLine; line = append(line, next[0]) {
		_, err := io.ReadFull(call.Stdin, next)
		switch {
		case errors.Is(err, io.EOF) && len(line) > 0:
			next[0] = '\n'
		case errors.Is(err, io.EOF):
			return 1
		case err != nil:
			return fail(call, "stdin", err)
		}
	}
	if line[len(line)-1] != '\n' {
		return fail(call, "stdin", errors.New("the line is longer than the limit of 1 MiB"))
	}
	return emit(call, string(line))
}

const maxLine = 1 << 20

func emit(call *ngp.Call, text string) int {
	if _, err := io.WriteString(call.Stdout, text); err != nil {
		return fail(call, "write error", err)
	}
	return 0
}

// fail reports an error as the core utilities do.
func fail(call *ngp.Call, subject string, err error) int {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if quoted := strconv.Quote(subject); quoted[1:len(quoted)-1] != subject {
		subject = quoted
	}
	fmt.Fprintf(call.Stderr, "%s: %s: %v\n", call.Command, subject, err)
	return 1
}
