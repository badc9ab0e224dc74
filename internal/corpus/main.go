package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
	"time"
)

// options are the command's flags.
type options struct {
	dir, binary, cache, npm  string
	user, markdown, packages string
	engine, conda            string
	installConda             bool
	passes                   int
	budget, timeout          time.Duration
	allowUnsteady, fullDiff  bool
}

func parseFlags() (o options, names []string) {
	cache, _ := os.UserCacheDir()
	flags := flag.NewFlagSet("corpus", flag.ExitOnError)
	flags.Usage = func() {
		fmt.Fprint(flags.Output(), "usage: go run ./internal/corpus [FLAG...] [NAME...]\n\n"+
			"A NAME is a folder (java), a case (h2 or java/h2) or a case's file. With none, all cases run.\n\n")
		flags.PrintDefaults()
	}
	flags.StringVar(&o.dir, "dir", "internal/corpus", "the `directory` that holds the folders of cases")
	flags.StringVar(&o.binary, "binary", "", "the nailgun `file` to test (default: built from this checkout)")
	flags.StringVar(&o.cache, "cache", "", "a `directory` to keep as the cases' XDG_CACHE_HOME (default: a new one for this run)")
	flags.StringVar(&o.npm, "npm", filepath.Join(cache, "npm-tools"), "the `directory` in which the npm packages are installed")
	flags.StringVar(&o.conda, "conda", filepath.Join(cache, "conda-tools"), "the absolute `directory`, outside /tmp, that holds the environments from conda-forge")
	flags.BoolVar(&o.installConda, "install-conda", false, "only make the environments from conda-forge that the cases lack, with micromamba")
	flags.StringVar(&o.user, "user", "", "as root, run the cases as the user of this `name`")
	flags.StringVar(&o.markdown, "markdown", "", "also put the results at the end of this Markdown `file`, in the place of earlier ones")
	flags.StringVar(&o.packages, "packages", "", "only list the packages that the cases need, of this `kind`: apt or npm")
	flags.StringVar(&o.engine, "engine", "", "have \"fsbroker run\" use the engine of this `name`")
	flags.IntVar(&o.passes, "passes", 3, "how often each case runs behind nailgun")
	flags.DurationVar(&o.budget, "budget", 0, "run the cases that fit in this time, those that once differed first")
	flags.DurationVar(&o.timeout, "timeout", 5*time.Minute, "how long one pass may take")
	flags.BoolVar(&o.allowUnsteady, "allow-unsteady", false, "do not fail for a case whose result changes from run to run")
	flags.BoolVar(&o.fullDiff, "diff", false, "print every difference in full, known ones too")
	_ = flags.Parse(os.Args[1:])
	return o, flags.Args()
}

func main() {
	command := runCorpus
	if os.Args[0] == isolatedName {
		command = runIsolated
	}
	// Capabilities, and the signal that a child gets when its parent dies, belong to a thread.
	runtime.LockOSThread()
	if err := command(); err != nil {
		fmt.Fprintln(os.Stderr, "corpus:", err)
		os.Exit(1)
	}
}

func runCorpus() error {
	o, names := parseFlags()
	if o.passes < 1 {
		return errors.New("-passes must be at least 1")
	}
	cases, err := selectCases(o.dir, names)
	if err != nil {
		return err
	}
	if o.installConda {
		return installConda(cases, o.conda)
	}
	if o.packages != "" {
		return listPackages(cases, o.packages)
	}
	// With SIGPIPE among these, the temporary files are removed after "| head" too.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	syscall.Umask(0o022)
	temp, err := os.MkdirTemp("", "corpus")
	if err != nil {
		return err
	}
	defer func() { _ = removeTree(temp) }()
	r, err := newRunner(ctx, o, temp)
	if err != nil {
		return err
	}
	results, leftOut, err := r.runAll(ctx, cases)
	if err != nil {
		return err
	}
	printSummary(results, leftOut, o)
	if o.markdown != "" {
		if err := writePage(o.markdown, results); err != nil {
			return err
		}
	}
	return failure(results, o.allowUnsteady)
}
