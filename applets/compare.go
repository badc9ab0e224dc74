package applets

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"time"

	"nailgun/internal/caller"
	"nailgun/internal/self"
	"nailgun/nails"
)

type compareCmd struct {
	Command []string `arg:"" help:"The command and its arguments, after --."`
	Runs    uint16   `default:"5" help:"Time this many runs each way. Three runs come before those."`
}

func (compareCmd) Help() string {
	return "The command really runs, 13 times by default, here and with no input, so choose one that can be repeated. " +
		"Nothing that it does is undone. Stdout, stderr, the exit code and the files that it changes beneath this directory " +
		"are compared. Durations in the output, and what differs there between the bare runs too, are set aside. The exit code is 1 if the results differ.\n\n" +
		example("nailgun compare -- javac Hello.java")
}

// An outcome is what one run showed.
type outcome struct {
	stdout, stderr string
	code           int
	took           time.Duration
	changed        changes
}

func (c *compareCmd) Run() error {
	if c.Runs == 0 {
		return errors.New("--runs must be at least 1")
	}
	barePath, bareArgs, err := c.bareCommand()
	if err != nil {
		return err
	}
	binary, err := self.Path()
	if err != nil {
		return err
	}
	_ = os.Unsetenv(caller.ExplainVariable) // Its line would count as a difference.
	fmt.Printf("running it %d times in this directory\n", 2*int(c.Runs)+3)
	files := watchTree()
	// A formatter or a build has work only the first time, so that run is compared with no other.
	first, err := observe(barePath, bareArgs, files)
	if err != nil {
		return err
	}
	var bare, warm []outcome
	for range int(c.Runs) + 1 {
		viaClient, err := observe(binary, slices.Concat([]string{"ng"}, c.Command), files)
		direct, directErr := observe(barePath, bareArgs, files)
		if err = errors.Join(err, directErr); err != nil {
			return err
		}
		bare, warm = append(bare, direct), append(warm, viaClient)
	}

	table, same := newTable(), true
	for _, part := range []struct {
		name string
		text func(outcome) string
	}{
		{"stdout", func(o outcome) string { return o.stdout }},
		{"stderr", func(o outcome) string { return o.stderr }},
	} {
		verdict, isSame := difference(bare, warm, part.text)
		same = same && isSame
		fmt.Fprintf(table, "%s\t%s\n", part.name, verdict)
	}
	verdict, isSame := codeDifference(bare, warm)
	same = same && isSame
	fmt.Fprintf(table, "exit code\t%s\n", verdict)
	same = files.report(table, first, bare, warm) && same
	bareTime, warmTime := medianTime(bare[1:]), medianTime(warm[1:])
	fmt.Fprintf(table, "bare\t%.1f ms\nng\t%.1f ms\nspeed-up\t%.1fx\n", bareTime, warmTime, bareTime/warmTime)
	status, _ := askStatus()
	for _, counts := range status.Nails {
		if counts.Nail == c.Command[0] && counts.Warm == 0 && counts.Reason != "" {
			fmt.Fprintf(table, "ran cold\t%s\n", counts.Reason)
		}
	}
	if err := table.Flush(); err != nil || same {
		return err
	}
	return exitCode(1)
}

// bareCommand finds what the command would be without a server.
func (c *compareCmd) bareCommand() (path string, args []string, err error) {
	args = c.Command
	definitions, _ := userDefinitions()
	definition, err := definitions.Load(args[0])
	switch {
	case err != nil:
		return "", nil, err
	case definition != nil && definition.Confined():
		return "", nil, fmt.Errorf("%s is confined, and its bare runs would not be\nhint: to compare it unconfined, name the program by its path", printable(args[0]))
	case definition != nil && len(definition.Command) > 0:
		args = slices.Concat(definition.Command, args[1:])
	}
	if path, err = nails.LookPath(args[0], os.Environ(), "."); err != nil {
		return "", nil, fmt.Errorf("%s is no program, so there is nothing to compare with", printable(args[0]))
	}
	return path, args, nil
}

func observe(path string, args []string, files *tree) (outcome, error) {
	var stdout, stderr bytes.Buffer
	cmd := &exec.Cmd{Path: path, Args: args, Stdout: &stdout, Stderr: &stderr}
	start := time.Now()
	if err := cmd.Run(); cmd.ProcessState == nil {
		return outcome{}, err
	}
	code := cmd.ProcessState.ExitCode()
	if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		code = 128 + int(status.Signal())
	}
	took := time.Since(start)
	return outcome{stdout.String(), stderr.String(), code, took, files.look()}, nil
}

func medianTime(runs []outcome) (milliseconds float64) {
	var times []time.Duration
	for _, run := range runs {
		times = append(times, run.took)
	}
	slices.Sort(times)
	return times[len(times)/2].Seconds() * 1000
}
