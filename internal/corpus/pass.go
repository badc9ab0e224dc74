package main

import (
	"cmp"
	"crypto/sha256"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

//go:embed prelude.bash
var prelude string

// A pass is what one run of a case's script showed.
type pass struct {
	transcript []byte // each call's output and exit code, and then the files that were left
	calls      int
	took       time.Duration // by the calls alone
	notFound   []string      // commands that are not on PATH
	unfinished string        // why the script was not recorded to its end
}

// pass runs the script in an empty directory, with prefix before each call.
func (t trial) pass(prefix string) (p pass, err error) {
	for _, dir := range []string{caseDir, outDir} {
		if err := errors.Join(removeTree(dir), t.mkdir(dir)); err != nil {
			return p, err
		}
	}
	_, stderr, timedOut, err := t.execute([]string{"PREFIX=" + prefix}, "/bin/bash", "-c", prelude, scriptFile)
	if err != nil {
		return p, err
	}
	recorded := func(name string) string {
		text, _ := os.ReadFile(filepath.Join(outDir, name))
		return string(text)
	}
	for word := range strings.FieldsSeq(recorded("microseconds")) {
		n, _ := strconv.Atoi(word)
		p.calls, p.took = p.calls+1, p.took+time.Duration(n)*time.Microsecond
	}
	p.notFound = strings.Fields(recorded("not-found"))
	p.unfinished, _, _ = strings.Cut(recorded("bad-mask"), "\n")
	if timedOut {
		p.unfinished = fmt.Sprint("timed out after ", t.Timeout)
	} else if _, err := os.Stat(outDir + "/finished"); err != nil {
		p.unfinished = fmt.Sprintf("the script ended early: %.200q", stderr)
	}
	p.transcript = []byte(recorded("transcript") + t.listFiles() + p.unfinished)
	return p, nil
}

// listFiles describes all that the case's directory holds, one line for each name.
func (t trial) listFiles() string {
	var list strings.Builder
	_ = filepath.WalkDir(caseDir, func(path string, _ fs.DirEntry, _ error) error {
		if name, inside := strings.CutPrefix(path, caseDir+"/"); inside && !t.Case.ignores(name) {
			fmt.Fprintf(&list, "[file %q] %s\n", name, describeFile(path))
		}
		return nil
	})
	return list.String()
}

func describeFile(path string) string {
	info, err := os.Lstat(path)
	if err != nil {
		return err.Error()
	}
	if !info.Mode().IsRegular() {
		target, _ := os.Readlink(path)
		return fmt.Sprintf("%v %s", info.Mode(), target)
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return fmt.Sprint(info.Mode(), err)
	}
	return fmt.Sprintf("%v %d bytes, SHA-256 %.8x", info.Mode(), len(content), sha256.Sum256(content))
}

// serverCounts is what the trial's server says of its calls so far.
type serverCounts struct {
	running    bool
	warm       int
	coldReason string
}

func (t trial) counts() (counts serverCounts, err error) {
	stdout, _, _, err := t.execute(nil, binDir+"/nailgun", "status", "--json")
	if err != nil || len(stdout) == 0 {
		return counts, err
	}
	var status struct {
		Nails []struct {
			Warm   int
			Reason string `json:"cold_reason"`
		}
	}
	if err := json.Unmarshal(stdout, &status); err != nil {
		return counts, fmt.Errorf("nailgun status: %w", err)
	}
	counts.running = true
	for _, nail := range status.Nails {
		counts.warm += nail.Warm
		counts.coldReason = cmp.Or(counts.coldReason, nail.Reason)
	}
	return counts, nil
}

// execute runs a command in the case's directory as the trial's user, with a few more variables.
func (t trial) execute(env []string, path string, args ...string) (stdout, stderr []byte, timedOut bool, err error) {
	// Pipes would be held open by whatever the command leaves running.
	var files [2]*os.File
	for i := range files {
		if files[i], err = os.CreateTemp(trialRoot, "output"); err != nil {
			return nil, nil, false, err
		}
		defer files[i].Close()
	}
	cmd := exec.Command(path, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = caseDir, files[0], files[1]
	dirs := []string{binDir}
	if t.Conda != "" {
		dirs = append(dirs, t.Conda+"/bin")
	}
	if len(t.Case.NPM) > 0 { // Another case's packages may hide a program of the system's, as npm itself does.
		dirs = append(dirs, npmDir+"/node_modules/.bin")
	}
	dirs = append(dirs, "/usr/bin", "/bin")
	cmd.Env = append([]string{
		"PATH=" + strings.Join(append(dirs, t.Toolchains...), ":"), "CONDA=" + t.Conda,
		"HOME=" + homeDir, "XDG_RUNTIME_DIR=" + runtimeDir, "XDG_CACHE_HOME=" + cacheDir, "LANG=C.UTF-8",
		"NPM=" + npmDir, "NEWEST_JAVA=" + t.Java, "OUT=" + outDir,
	}, env...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if t.UID != os.Getuid() {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: uint32(t.UID), Gid: uint32(t.GID)}
	}
	if err := cmd.Start(); err != nil {
		return nil, nil, false, err
	}
	timer := time.AfterFunc(t.Timeout, func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) })
	// As the first process of its namespace, this one has to reap the orphans too.
	for pid := 0; pid != cmd.Process.Pid; {
		if pid, err = syscall.Wait4(-1, nil, 0, nil); err != nil && !errors.Is(err, syscall.EINTR) {
			return nil, nil, false, err
		}
	}
	stdout, _ = os.ReadFile(files[0].Name())
	stderr, _ = os.ReadFile(files[1].Name())
	return stdout, stderr, !timer.Stop(), nil
}
