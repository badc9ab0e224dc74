package applets_test

import (
	"errors"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"nailgun/internal/ngtest"
)

// TestScripts runs the transcripts in testdata, each against a server of its own,
// once with passed descriptors and once with chunks.
func TestScripts(t *testing.T) {
	for name, serve := range map[string]func(*ngtest.World, ...string) *ngtest.Server{"unix": (*ngtest.World).Serve, "tcp": (*ngtest.World).ServeTCP} {
		t.Run(name, func(t *testing.T) {
			testscript.RunT(inTurn{t}, testscript.Params{
				Dir: "testdata", RequireExplicitExec: true,
				Setup: func(env *testscript.Env) error {
					w := ngtest.NewWorld(env.T().(testing.TB))
					serve(w)
					env.Vars = append(env.Vars, w.Env...)
					return nil
				},
				Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits},
			})
		})
	}
}

// inTurn runs scripts one at a time. A child that is forked while another script's
// files are being written would hold them open, and running them would give ETXTBSY.
type inTurn struct{ *testing.T }

func (inTurn) Parallel()     {}
func (inTurn) Verbose() bool { return testing.Verbose() }

func (t inTurn) Run(name string, script func(testscript.T)) {
	t.T.Run(name, func(t *testing.T) { script(inTurn{t}) })
}

// exits is "exits CODE PROGRAM ARGUMENT...": exec, with the exit code that must come of it.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	if err := ts.Exec(args[1], args[2:]...); err != nil {
		exit, ok := errors.AsType[*exec.ExitError](err)
		if !ok {
			ts.Fatalf("%v", err)
		}
		code = exit.ExitCode()
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

func TestEverySubcommandHasAnExample(t *testing.T) {
	w := ngtest.NewWorld(t)
	for _, program := range []string{"nailgun", "fsbroker"} {
		_, list, _ := strings.Cut(w.Must(program, "--help"), "Commands:\n")
		list, _, _ = strings.Cut(list, "\n\n")
		names := 0
		for line := range strings.Lines(list) {
			if name := strings.Fields(line)[0]; line[2] != ' ' && name != "fsbroker" {
				ngtest.Contains(t, w.Must(program, name, "--help"), "Example")
				names++
			}
		}
		if names < 10 {
			t.Errorf("%s lists %d subcommands", program, names)
		}
	}
}
