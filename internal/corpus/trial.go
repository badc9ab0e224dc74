package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/diff"
)

// isolatedName is the argv[0] by which this program runs one trial inside new namespaces.
const isolatedName = "corpus-trial"

// What a trial sees in its private /tmp. Every pass has the same paths, since tools print them.
const (
	trialRoot  = "/tmp/corpus"
	binDir     = trialRoot + "/bin"
	homeDir    = trialRoot + "/home"
	runtimeDir = trialRoot + "/run"
	cacheDir   = trialRoot + "/cache"
	npmDir     = trialRoot + "/npm"
	caseDir    = trialRoot + "/case" // where the script starts; emptied before each pass
	outDir     = trialRoot + "/out"  // where t records the calls; emptied too
	scriptFile = trialRoot + "/case.sh"
)

// privateDirs are the directories that anybody may write to. A trial gets empty ones.
var privateDirs = []string{"/tmp", "/var/tmp", "/dev/shm"}

// pause stands for a person's time between passes, in which the server may prepare workers.
const pause = time.Second

// A trial runs a case bare, and then several times behind nailgun with one server.
// Each run of the script is a pass.
type trial struct {
	Case      toolCase
	Passes    int           // behind nailgun
	BareTwice bool          // shows whether the case is steady, and times the tool with the machine's caches filled
	Timeout   time.Duration // of one pass
	UID, GID  int           // who runs the script

	// These are paths outside the namespaces.
	Dir, Binary, Cache, NPM, Java string
	Conda                         string // the case's environment from conda-forge, or ""
	Toolchains                    []string
}

// A verdict says how the passes behind nailgun compare with the bare one.
type verdict string

const (
	same     verdict = "same"
	differs  verdict = "DIFFERS"
	unsteady verdict = "UNSTEADY" // two bare passes differ, or two trials disagree
	missing  verdict = "MISSING"  // a package or program is not installed
	broken   verdict = "BROKEN"   // the bare pass timed out, ended early or made no call
)

// An outcome is what a trial found.
type outcome struct {
	Verdict     verdict
	Note, Diff  string
	Calls, Warm int           // of the last pass
	BareCall    time.Duration // the mean
	First, Last float64       // the speed-ups of these passes; 0 if they were not timed
}

func lacks(names []string) outcome {
	return outcome{Verdict: missing, Note: strings.Join(sortedSet(names), ", ")}
}

// mkdir makes a directory for the trial's user.
func (t trial) mkdir(path string) error {
	if err := os.Mkdir(path, 0o755); err != nil {
		return err
	}
	return os.Chown(path, t.UID, t.GID)
}

func (t trial) run() (outcome, error) {
	bare, err := t.pass("")
	switch {
	case err != nil:
		return outcome{}, err
	case len(bare.notFound) > 0:
		return lacks(bare.notFound), nil
	case bare.unfinished != "":
		return outcome{Verdict: broken, Note: bare.unfinished}, nil
	case bare.calls == 0:
		return outcome{Verdict: broken, Note: "the script never calls t"}, nil
	}
	if t.BareTwice {
		again, err := t.pass("")
		if d := diff.Diff("bare", bare.transcript, "bare again", again.transcript); d != nil || err != nil {
			return outcome{Verdict: unsteady, Note: "two bare passes differ", Diff: string(d)}, err
		}
		bare.took = min(bare.took, again.took)
	}
	return t.compareWith(bare)
}

// compareWith runs the passes behind nailgun.
func (t trial) compareWith(bare pass) (outcome, error) {
	out := outcome{Verdict: same, BareCall: bare.took / time.Duration(bare.calls)}
	var before serverCounts
	for n := range t.Passes {
		if before.running {
			time.Sleep(pause)
		}
		p, err := t.pass(strings.NewReplacer("~", homeDir, "$XDG_CACHE_HOME", cacheDir).Replace(t.Case.Prefix))
		after, countErr := t.counts()
		if err := errors.Join(err, countErr); err != nil {
			return out, err
		}
		if d := diff.Diff("bare", bare.transcript, fmt.Sprint("pass ", n+1), p.transcript); d != nil && out.Verdict == same {
			out.Verdict, out.Diff = differs, string(d)
		}
		if p.unfinished != "" || p.took <= 0 {
			return outcome{Verdict: differs, Note: p.unfinished, Diff: out.Diff}, nil
		}
		if out.Last = float64(bare.took) / float64(p.took); n == 0 {
			out.First = out.Last
		}
		out.Calls, out.Warm, out.Note = p.calls, after.warm-before.warm, ""
		if out.Warm < out.Calls {
			out.Note = after.coldReason
		}
		before = after
	}
	return out, nil
}
