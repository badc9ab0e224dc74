package main

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	// patience bounds every wait. It only turns a hang into a failure, so it is generous.
	patience = 2 * time.Minute
	// systemPath is where tests look for peers, whatever the developer's own PATH holds.
	systemPath = "/usr/bin:/bin:/usr/sbin:/sbin:/usr/local/bin"
	// nobody is the ordinary user that root's tests become.
	nobody = 65534
)

// A world is one user's private corner of the machine: home, XDG directories and environment.
type world struct {
	t    testing.TB
	root string              // holds everything else
	dir  string              // where commands run
	env  []string            // what commands get
	user *syscall.Credential // who runs them; nil for the test's own user

	patience time.Duration // how long one may take
}

// A result is all that a finished command showed. A signal's code is its negated number.
type result struct {
	stdout, stderr string
	code           int
}

// newWorld makes a world for the test's own user. Its ng is pointed at a socket
// of the world's, so that it never finds a server that the test did not start.
func newWorld(t testing.TB) *world {
	t.Helper()
	root, err := os.MkdirTemp("", "ng") //nolint:usetesting // t.TempDir is too long for a socket and closed to other users
	check(t, err)
	root, err = filepath.EvalSymlinks(root)
	check(t, err)
	check(t, os.Chmod(root, 0o755))
	w := &world{t: t, root: root, dir: filepath.Join(root, "work"), patience: patience}
	t.Cleanup(w.remove)
	check(t, os.Mkdir(w.dir, 0o755))
	for name, dir := range map[string]string{
		"HOME": "home", "TMPDIR": "tmp", "XDG_RUNTIME_DIR": "run",
		"XDG_CONFIG_HOME": "config", "XDG_STATE_HOME": "state", "XDG_CACHE_HOME": "cache",
	} {
		check(t, os.Mkdir(filepath.Join(root, dir), 0o700))
		w.setenv(name, filepath.Join(root, dir))
	}
	w.setenv("PATH", binDir+":"+systemPath)
	w.setenv("LANG", "C.UTF-8")
	w.setenv("NAILGUN_SERVER", "local:"+filepath.Join(root, "run", "test.sock"))
	if raced {
		w.setenv("GORACE", "atexit_sleep_ms=0 log_path="+filepath.Join(root, "tmp", "race"))
	}
	return w
}

// newUserWorld makes a world for an ordinary user, also when root runs the tests.
func newUserWorld(t testing.TB) *world {
	t.Helper()
	w := newWorld(t)
	if os.Getuid() == 0 {
		w.user = &syscall.Credential{Uid: nobody, Gid: nobody}
		w.own(w.root)
	}
	return w
}

func (w *world) remove() {
	races, _ := filepath.Glob(filepath.Join(w.root, "tmp", "race.*"))
	for _, name := range races {
		w.t.Errorf("the binary raced:\n%s", w.read(name))
	}
	if os.RemoveAll(w.root) != nil {
		_ = exec.Command("chmod", "-R", "u+rwX", w.root).Run()
		check(w.t, os.RemoveAll(w.root))
	}
}

// own gives a tree to the world's user.
func (w *world) own(tree string) {
	w.t.Helper()
	if w.user == nil {
		return
	}
	check(w.t, filepath.WalkDir(tree, func(path string, _ os.DirEntry, err error) error {
		return errors.Join(err, os.Lchown(path, nobody, nobody))
	}))
}

func (w *world) getenv(name string) string {
	for _, entry := range w.env {
		if value, ok := strings.CutPrefix(entry, name+"="); ok {
			return value
		}
	}
	return ""
}

func (w *world) unsetenv(name string) {
	w.env = slices.DeleteFunc(slices.Clone(w.env), func(entry string) bool { return strings.HasPrefix(entry, name+"=") })
}

func (w *world) setenv(name, value string) {
	w.unsetenv(name)
	w.env = append(w.env, name+"="+value)
}

// in returns a view of the world that runs commands in dir, with a few more variables.
func (w *world) in(dir string, env ...string) *world {
	view := *w
	view.dir = w.path(dir)
	for _, entry := range env {
		name, value, _ := strings.Cut(entry, "=")
		view.setenv(name, value)
	}
	return &view
}

// path resolves a name against the world's directory.
func (w *world) path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(w.dir, name)
}

// mkdir makes a directory, and those above it, for the world's user.
func (w *world) mkdir(name string) string {
	w.t.Helper()
	path := w.path(name)
	if _, err := os.Stat(path); err != nil {
		w.mkdir(filepath.Dir(path))
		check(w.t, os.Mkdir(path, 0o755))
		w.own(path)
	}
	return path
}

// write makes a file for the world's user, executable if it is a script, and returns its path.
func (w *world) write(name, content string) string {
	w.t.Helper()
	path, mode := w.path(name), os.FileMode(0o644)
	if strings.HasPrefix(content, "#!") {
		mode = 0o755
	}
	w.mkdir(filepath.Dir(path))
	// A child forked meanwhile would hold the file open, and running it would give ETXTBSY.
	syscall.ForkLock.RLock()
	err := os.WriteFile(path, []byte(content), mode)
	syscall.ForkLock.RUnlock()
	check(w.t, err)
	w.own(path)
	return path
}

func (w *world) read(name string) string {
	w.t.Helper()
	content, err := os.ReadFile(w.path(name))
	check(w.t, err)
	return string(content)
}

// command prepares a command from the world's PATH. It is killed when the test ends.
func (w *world) command(name string, args ...string) *exec.Cmd {
	path := name
	if !strings.Contains(name, "/") {
		path = lookPath(w.getenv("PATH"), name)
	}
	if path == "" {
		w.t.Fatalf("%s is not on the world's PATH", name)
	}
	ctx, cancel := context.WithCancel(context.Background())
	w.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Args[0] = name
	cmd.Dir, cmd.Env = w.dir, w.env
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: w.user}
	dieWithTest(cmd.SysProcAttr)
	cmd.WaitDelay = patience
	return cmd
}

// start starts a prepared command, and returns a function that waits for its result.
func (w *world) start(cmd *exec.Cmd) func() result {
	w.t.Helper()
	var stdout, stderr bytes.Buffer
	if cmd.Stdout == nil {
		cmd.Stdout = &stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &stderr
	}
	check(w.t, cmd.Start())
	return func() result {
		w.t.Helper()
		timer := time.AfterFunc(w.patience, func() { _ = cmd.Process.Kill() })
		_ = cmd.Wait()
		if !timer.Stop() {
			w.t.Errorf("%q hung", cmd.Args)
		}
		code := cmd.ProcessState.ExitCode()
		if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
			code = -int(status.Signal())
		}
		return result{stdout.String(), stderr.String(), code}
	}
}

// run runs a command with no input.
func (w *world) run(name string, args ...string) result {
	w.t.Helper()
	return w.start(w.command(name, args...))()
}

// feed runs a command with stdin on a pipe.
func (w *world) feed(stdin, name string, args ...string) result {
	w.t.Helper()
	cmd := w.command(name, args...)
	cmd.Stdin = strings.NewReader(stdin)
	return w.start(cmd)()
}

// must runs a command that has to succeed, and returns its output.
func (w *world) must(name string, args ...string) string {
	w.t.Helper()
	got := w.run(name, args...)
	if got.code != 0 {
		w.t.Fatalf("%s %q: %+v", name, args, got)
	}
	return got.stdout
}

func lookPath(path, name string) string {
	for _, dir := range filepath.SplitList(path) {
		if found, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
			return found
		}
	}
	return ""
}
