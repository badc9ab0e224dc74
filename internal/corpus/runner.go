package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// A runner judges cases one after another.
type runner struct {
	options
	temp        string // holds all that the run makes
	base        trial  // what all trials have in common
	javaRelease int
}

func newRunner(ctx context.Context, o options, temp string) (*runner, error) {
	r := &runner{options: o, temp: temp}
	r.base = trial{Passes: o.passes, Timeout: o.timeout, UID: os.Getuid(), GID: os.Getgid(), Toolchains: toolchainDirs()}
	r.base.Java, r.javaRelease = newestJava()
	if o.user != "" {
		account, err := user.Lookup(o.user)
		if err != nil {
			return nil, err
		}
		r.base.UID, _ = strconv.Atoi(account.Uid)
		r.base.GID, _ = strconv.Atoi(account.Gid)
		if os.Getuid() != 0 && r.base.UID != os.Getuid() {
			return nil, errors.New("only root can run the cases as another user")
		}
	}
	if r.cache == "" {
		r.cache = filepath.Join(temp, "cache")
	}
	if _, err := os.Stat(r.cache); err != nil {
		if err := r.base.mkdir(r.cache); err != nil {
			return nil, err
		}
	}
	if r.binary == "" {
		r.binary = filepath.Join(temp, "nailgun")
		build := exec.CommandContext(ctx, "go", "build", "-o", r.binary, "nailgun")
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		if output, err := build.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("building nailgun: %w\n%s", err, output)
		}
	}
	r.base.Binary, r.base.Cache, r.base.NPM = r.binary, r.cache, r.npm
	for _, path := range []*string{&r.temp, &r.base.Cache, &r.base.NPM} {
		var err error
		if *path, err = filepath.Abs(*path); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// runAll prints each result as it comes, and also returns the cases for which the budget left no time.
func (r *runner) runAll(ctx context.Context, cases []toolCase) (results []result, leftOut []toolCase, err error) {
	inBudget := ctx
	if r.budget > 0 {
		var cancel context.CancelFunc
		inBudget, cancel = context.WithTimeout(ctx, r.budget)
		defer cancel()
		cases = byPriority(cases)
	}
	for i, c := range cases {
		res, err := r.judge(ctx, inBudget, c)
		switch {
		case ctx.Err() != nil:
			return nil, nil, context.Cause(ctx)
		case err != nil && inBudget.Err() != nil:
			return results, cases[i:], nil
		case err != nil:
			return nil, nil, fmt.Errorf("%s: %w", c, err)
		}
		res.print(r.fullDiff)
		results = append(results, res)
	}
	return results, nil, nil
}

// judge gives a case its verdict. One that the header does not predict must come twice
// to count, and the second trial runs even if the budget ends meanwhile.
func (r *runner) judge(ctx, inBudget context.Context, c toolCase) (result, error) {
	res := result{toolCase: c, missingApt: missingApt(c.Apt), missingNPM: missingNPM(c.NPM, r.npm)}
	lacking := slices.Concat(res.missingApt, res.missingNPM, c.missingConda(r.conda))
	if c.Java > r.javaRelease {
		lacking = append(lacking, fmt.Sprintf("JDK %d or later", c.Java))
	}
	if len(lacking) > 0 {
		res.outcome = lacks(lacking)
		return res, nil
	}

	if r.engine != "" {
		c.Prefix = strings.Replace(c.Prefix, "fsbroker run", "fsbroker run --engine "+r.engine, 1)
	}
	t := r.base
	t.Case, t.Conda, t.BareTwice = c, c.condaDir(r.conda), r.budget == 0
	var err error
	if res.outcome, err = r.try(inBudget, t); err != nil || res.asPredicted() || res.Verdict == missing || res.Verdict == unsteady {
		return res, err
	}
	first := res.outcome
	t.BareTwice = true
	if res.outcome, err = r.try(ctx, t); err == nil && res.Verdict != first.Verdict && res.Verdict != unsteady {
		res.Note = fmt.Sprintf("first %s, then %s", first.Verdict, res.Verdict)
		res.Verdict, res.Diff = unsteady, first.Diff+res.Diff
	}
	return res, err
}

// try runs one trial in a directory of its own, and removes that.
func (r *runner) try(ctx context.Context, t trial) (outcome, error) {
	t.Dir = filepath.Join(r.temp, "trial")
	if err := os.Mkdir(t.Dir, 0o755); err != nil {
		return outcome{}, err
	}
	out, err := isolate(ctx, t)
	return out, errors.Join(err, removeTree(t.Dir))
}

// removeTree also removes directories that a tool has made read-only.
func removeTree(root string) error {
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	return os.RemoveAll(root)
}
