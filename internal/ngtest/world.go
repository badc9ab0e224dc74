package ngtest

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
	// Patience bounds every wait. It only turns a hang into a failure, so it is generous.
	Patience = 2 * time.Minute
	// SystemPath is where tests look for peers, whatever the developer's own PATH holds.
	SystemPath = "/usr/bin:/bin:/usr/sbin:/sbin:/usr/local/bin"
	// Nobody is the ordinary user that root's tests become.
	Nobody = 65534
)

// A World is one user's private corner of the machine: home, XDG directories and environment.
type World struct {
	T    testing.TB
	Root string              // holds everything else
	Dir  string              // where commands run
	Env  []string            // what commands get
	User *syscall.Credential // who runs them; nil for the test's own user

	Patience time.Duration // how long one may take
}

// A Result is all that a finished command showed. A signal's code is its negated number.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// NewWorld makes a world for the test's own user. Its ng is pointed at a socket
// of the world's, so that it never finds a server that the test did not start.
func NewWorld(t testing.TB) *World {
	t.Helper()
	root, err := os.MkdirTemp("", "ng") //nolint:usetesting // t.TempDir is too long for a socket and closed to other users
	Check(t, err)
	root, err = filepath.EvalSymlinks(root)
	Check(t, err)
	Check(t, os.Chmod(root, 0o755))
	w := &World{T: t, Root: root, Dir: filepath.Join(root, "work"), Patience: Patience}
	t.Cleanup(w.remove)
	Check(t, os.Mkdir(w.Dir, 0o755))
	for name, dir := range map[string]string{
		"HOME": "home", "TMPDIR": "tmp", "XDG_RUNTIME_DIR": "run",
		"XDG_CONFIG_HOME": "config", "XDG_STATE_HOME": "state", "XDG_CACHE_HOME": "cache",
	} {
		Check(t, os.Mkdir(filepath.Join(root, dir), 0o700))
		w.Setenv(name, filepath.Join(root, dir))
	}
	w.Setenv("PATH", BinDir()+":"+SystemPath)
	w.Setenv("LANG", "C.UTF-8")
	w.Setenv("NAILGUN_SERVER", "local:"+filepath.Join(root, "run", "test.sock"))
	if Raced {
		w.Setenv("GORACE", "atexit_sleep_ms=0 log_path="+filepath.Join(root, "tmp", "race"))
	}
	return w
}

// NewUserWorld makes a world for an ordinary user, also when root runs the tests.
func NewUserWorld(t testing.TB) *World {
	t.Helper()
	w := NewWorld(t)
	if os.Getuid() == 0 {
		w.User = &syscall.Credential{Uid: Nobody, Gid: Nobody}
		w.Own(w.Root)
	}
	return w
}

func (w *World) remove() {
	races, _ := filepath.Glob(filepath.Join(w.Root, "tmp", "race.*"))
	for _, name := range races {
		w.T.Errorf("the binary raced:\n%s", w.Read(name))
	}
	if os.RemoveAll(w.Root) != nil {
		_ = exec.Command("chmod", "-R", "u+rwX", w.Root).Run()
		Check(w.T, os.RemoveAll(w.Root))
	}
}

// Own gives a tree to the world's user.
func (w *World) Own(tree string) {
	w.T.Helper()
	if w.User == nil {
		return
	}
	Check(w.T, filepath.WalkDir(tree, func(path string, _ os.DirEntry, err error) error {
		return errors.Join(err, os.Lchown(path, Nobody, Nobody))
	}))
}

// Getenv returns a variable of the world's environment.
func (w *World) Getenv(name string) string {
	for _, entry := range w.Env {
		if value, ok := strings.CutPrefix(entry, name+"="); ok {
			return value
		}
	}
	return ""
}

// Unsetenv removes a variable from the world's environment.
func (w *World) Unsetenv(name string) {
	w.Env = slices.DeleteFunc(slices.Clone(w.Env), func(entry string) bool { return strings.HasPrefix(entry, name+"=") })
}

// Setenv sets a variable of the world's environment.
func (w *World) Setenv(name, value string) {
	w.Unsetenv(name)
	w.Env = append(w.Env, name+"="+value)
}

// In returns a view of the world that runs commands in dir, with a few more variables.
func (w *World) In(dir string, env ...string) *World {
	view := *w
	view.Dir = w.Path(dir)
	for _, entry := range env {
		name, value, _ := strings.Cut(entry, "=")
		view.Setenv(name, value)
	}
	return &view
}

// Path resolves a name against the world's directory.
func (w *World) Path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(w.Dir, name)
}

// Mkdir makes a directory, and those above it, for the world's user.
func (w *World) Mkdir(name string) string {
	w.T.Helper()
	path := w.Path(name)
	if _, err := os.Stat(path); err != nil {
		w.Mkdir(filepath.Dir(path))
		Check(w.T, os.Mkdir(path, 0o755))
		w.Own(path)
	}
	return path
}

// Write makes a file for the world's user, executable if it is a script, and returns its path.
func (w *World) Write(name, content string) string {
	w.T.Helper()
	path, mode := w.Path(name), os.FileMode(0o644)
	if strings.HasPrefix(content, "#!") {
		mode = 0o755
	}
	w.Mkdir(filepath.Dir(path))
	// A child forked meanwhile would hold the file open, and running it would give ETXTBSY.
	syscall.ForkLock.RLock()
	err := os.WriteFile(path, []byte(content), mode)
	syscall.ForkLock.RUnlock()
	Check(w.T, err)
	w.Own(path)
	return path
}

// Read returns a file's content.
func (w *World) Read(name string) string {
	w.T.Helper()
	content, err := os.ReadFile(w.Path(name))
	Check(w.T, err)
	return string(content)
}

// Command prepares a command from the world's PATH. It is killed when the test ends.
func (w *World) Command(name string, args ...string) *exec.Cmd {
	path := name
	if !strings.Contains(name, "/") {
		path = LookPath(w.Getenv("PATH"), name)
	}
	if path == "" {
		w.T.Fatalf("%s is not on the world's PATH", name)
	}
	ctx, cancel := context.WithCancel(context.Background())
	w.T.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Args[0] = name
	cmd.Dir, cmd.Env = w.Dir, w.Env
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: w.User}
	dieWithTest(cmd.SysProcAttr)
	cmd.WaitDelay = Patience
	return cmd
}

// Start starts a prepared command, and returns a function that waits for its result.
func (w *World) Start(cmd *exec.Cmd) func() Result {
	w.T.Helper()
	var stdout, stderr bytes.Buffer
	if cmd.Stdout == nil {
		cmd.Stdout = &stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &stderr
	}
	Check(w.T, cmd.Start())
	return func() Result {
		w.T.Helper()
		timer := time.AfterFunc(w.Patience, func() { _ = cmd.Process.Kill() })
		_ = cmd.Wait()
		if !timer.Stop() {
			w.T.Errorf("%q hung", cmd.Args)
		}
		code := cmd.ProcessState.ExitCode()
		if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
			code = -int(status.Signal())
		}
		return Result{stdout.String(), stderr.String(), code}
	}
}

// Run runs a command with no input.
func (w *World) Run(name string, args ...string) Result {
	w.T.Helper()
	return w.Start(w.Command(name, args...))()
}

// Feed runs a command with stdin on a pipe.
func (w *World) Feed(stdin, name string, args ...string) Result {
	w.T.Helper()
	cmd := w.Command(name, args...)
	cmd.Stdin = strings.NewReader(stdin)
	return w.Start(cmd)()
}

// Must runs a command that has to succeed, and returns its output.
func (w *World) Must(name string, args ...string) string {
	w.T.Helper()
	got := w.Run(name, args...)
	if got.Code != 0 {
		w.T.Fatalf("%s %q: %+v", name, args, got)
	}
	return got.Stdout
}

// LookPath returns where a list of directories has a program, or "".
func LookPath(path, name string) string {
	for _, dir := range filepath.SplitList(path) {
		if found, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
			return found
		}
	}
	return ""
}

// Fixture copies a file of the package's testdata to where the world's user can read it.
func (w *World) Fixture(name string) string {
	w.T.Helper()
	content, err := os.ReadFile("testdata/" + name)
	Check(w.T, err)
	return w.Write(w.Root+"/fixtures/"+name, string(content))
}
