package intercept_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

func TestMain(m *testing.M) { ngtest.Main(m) }

// The tool prints what it has been given, and exits with $CODE.
const tool = `#!/usr/bin/python3
import os, sys
print(sys.argv[1:], os.getcwd(), sorted(os.environ.items()))
sys.exit(int(os.environ.get("CODE", 0)))
`

// A world has a server, an ng without an address, and the tool on PATH.
type world struct {
	*ngtest.World
	server *ngtest.Server
}

func newWorld(t *testing.T, flags ...string) world {
	ngtest.Need(t, "/usr/bin/python3", "make", "bash")
	w := ngtest.NewUserWorld(t)
	w.Setenv("PATH", w.Mkdir(w.Root+"/bin")+":"+w.Getenv("PATH"))
	w.Write(w.Root+"/bin/tool", tool)
	return world{w, w.ServePerUser(flags...)}
}

// sameAsBare expects a command to show the same with and without ng, and returns that.
func (w world) sameAsBare(words ...string) ngtest.Result {
	w.T.Helper()
	want := w.Run(words[0], words[1:]...)
	ngtest.Equal(w.T, w.Run("ng", words...), want)
	return want
}

// untilWarm repeats a call until it has made a warm call of a tool.
func (w world) untilWarm(tool string, call func()) {
	w.T.Helper()
	before := w.Counts(tool).Warm
	ngtest.Eventually(w.T, "a call of "+tool+" is warm", func() bool {
		call()
		return w.Counts(tool).Warm > before || w.T.Failed()
	})
}

func (w world) warmsTool(words ...string) (got ngtest.Result) {
	w.T.Helper()
	w.untilWarm("tool", func() { got = w.sameAsBare(words...) })
	return got
}

func TestToolsBeneathStartersAreWarm(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "git", "perl")
	w := newWorld(t)
	w.Write("Makefile", "all:\n\t@$(MAKE) -s -C sub\n")
	w.Write("sub/Makefile", "all: a b\na b:\n\t@tool $@ >$@.out\n")
	w.Write("lint.sh", "tool one; CODE=3 tool two\n")
	w.Write("no-line", "tool\n")
	w.Must("chmod", "+x", "no-line")
	w.Must("git", "init", "-q", ".")
	w.Write(".git/hooks/pre-commit", "#!/bin/sh\ntool | cut -c 1-2; exit 1\n")
	for _, words := range [][]string{
		{"make", "-s"}, {"bash", "lint.sh"}, {"env", "A=1", "tool"}, {"timeout", "60", "nice", "tool", "\xff"},
		{"sh", "-c", "echo a b | xargs -n 1 tool"}, {"find", "lint.sh", "-exec", w.Root + "/bin/tool", "{}", ";"},
		{"perl", "-e", "exit(system('tool') >> 8)"}, {"git", "-c", "user.name=a", "-c", "user.email=a@b", "commit", "--allow-empty", "-m", "m"},
		{"sh", "-c", "exec ./no-line"},
	} {
		w.warmsTool(words...)
	}
	ngtest.Equal(t, w.Counts("make").Warm, 0)
	ngtest.Contains(t, w.Counts("make").Reason, "under their own names")

	// With an address the server starts the command itself.
	given := world{w.In(".", "NAILGUN_SERVER=local:"+w.Getenv("XDG_RUNTIME_DIR")+"/nailgun/ng.sock"), w.server}
	ngtest.Equal(t, given.warmsTool("bash", "lint.sh").Code, 3)
}

func TestToolsBeneathAToolAreWarm(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "javac")
	w := newWorld(t)
	w.Write("hooks.py", "import subprocess, sys, threading\n"+
		"threading.Thread(target=subprocess.call, args=[['sh', '-c', 'sleep 0.05; tool']]).start()\n")
	w.Must("javac", w.Write("Build.java", `public class Build { public static void main(String[] a) throws Exception {
		System.exit(new ProcessBuilder("sh", "-c", "sleep 0.05; CODE=4 tool").inheritIO().start().waitFor()); } }`))
	for _, words := range [][]string{{"python3", "hooks.py"}, {"java", "-XX:+PerfDisableSharedMem", "Build"}} {
		w.untilWarm(words[0], func() { w.sameAsBare(words...) })
		outer := w.Counts(words[0]).Warm
		w.warmsTool(words...)
		ngtest.Equal(t, w.Counts(words[0]).Warm > outer, true)
	}
	// This one runs cold itself.
	w.warmsTool("python3", "-S", "hooks.py")

	// A traced worker that is killed is still seen to have gone.
	for _, worker := range w.Status().Workers {
		ngtest.Check(t, syscall.Kill(worker.PID, syscall.SIGKILL))
	}
	ngtest.Eventually(t, "no worker is left", func() bool { return len(w.Status().Workers) == 0 })
}

func TestAToolThatStartsNothingIsNotTraced(t *testing.T) {
	w := newWorld(t)
	w.Write("traced.py", "import time\ntime.sleep(0.05)\nprint([line for line in open('/proc/self/status') if 'Tracer' in line])\n")
	w.untilWarm("python3", func() { w.sameAsBare("python3", "traced.py") })
}

func TestASettingAddsStarters(t *testing.T) {
	ngtest.Need(t, "awk")
	plain, words := newWorld(t), []string{"awk", `BEGIN { system("tool") }`}
	plain.sameAsBare(words...)
	ngtest.Equal(t, plain.Counts("tool").Started, 0)
	newWorld(t, "--follow", "mawk, gawk").warmsTool(words...)
}

func TestAnInnerToolThatRunsOnceGetsNoWorker(t *testing.T) {
	w := newWorld(t)
	w.sameAsBare("sh", "-c", "tool; true")
	ngtest.Equal(t, ngtest.NotWarm(w.Counts("tool")), 1)
	ngtest.Equal(t, len(w.Status().Workers), 0)
}

func TestWhatCannotBearATracerRunsAsBare(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "gcc", "strace")
	w := newWorld(t)
	w.Write("leak.c", "void *malloc(unsigned long); int main(void) { return !malloc(7); }")
	// Its name is that of a starter.
	w.Must("gcc", "-fsanitize=address", "-o", "ninja", "leak.c")
	for line, want := range map[string]string{
		"./ninja 2>&1 | grep SUMMARY":                                                "7 byte(s) leaked",
		"strace -qq -e trace=exit_group true 2>&1":                                   "exit_group(0)",
		"grep TracerPid /proc/self/status":                                           "TracerPid:\t0",
		"fsbroker run --engine supervisor --ro . -- cat leak.c":                      "malloc",
		"strace -qq -e trace=none -e signal=none sh -c 'tool | cut -c 1-2'; echo $?": "[]\n0",
	} {
		ngtest.Contains(t, w.sameAsBare("sh", "-c", line+"; true").Stdout, want)
	}
}

func TestSetIDProgramsKeepTheirPrivileges(t *testing.T) {
	w := newWorld(t)
	if w.User == nil {
		ngtest.Missing(t, "root, to make a set-id program")
	}
	// The server cannot look into an executable that its user may not read, as sudo is on some systems.
	for name, mode := range map[string]os.FileMode{"readable": 0o755, "unreadable": 0o111} {
		w.Must("cp", ngtest.LookPath(ngtest.SystemPath, "id"), name)
		ngtest.Check(t, os.Chown(w.Path(name), 0, ngtest.Nobody-1))
		ngtest.Check(t, os.Chmod(w.Path(name), os.ModeSetgid|mode))
		ngtest.Equal(t, w.sameAsBare("sh", "-c", "./$0 -g; exec ./$0 -g", name).Stdout, "65533\n65533\n")
	}
}

func TestParentSeesItsChildAsBare(t *testing.T) {
	ngtest.Slow(t)
	w := newWorld(t)
	w.Write("child.py", `import os, signal, sys
signal.signal(signal.SIGUSR1, lambda *_: os.kill(os.getpid(), signal.SIGTERM))
os.write(int(sys.argv[1]), b"ready")
while True:
    signal.pause()
`)
	w.Write("parent.pl", `use Socket; use Fcntl; socketpair(A, B, AF_UNIX, SOCK_STREAM, 0); fcntl(B, F_SETFD, 0);
exec("python3", "child.py", fileno(B)) unless $pid = fork;
sysread(A, $said, 5); kill("USR1", $pid); waitpid($pid, 0); print "$said $?\n";`)
	w.untilWarm("child.py", func() { ngtest.Equal(t, w.sameAsBare("perl", "parent.pl").Stdout, "ready 15\n") })
}

func TestDaemonsAndBackgroundJobsDoNotDependOnTheServer(t *testing.T) {
	ngtest.Slow(t)
	w := newWorld(t)
	w.Write("daemon.py", `import os, sys, time
print(os.getpid(), file=open(sys.argv[1], "w"), flush=True)
while len(sys.argv) > 2 and not os.path.exists("go"):
    time.sleep(0.01)
print(os.getpid(), file=open(sys.argv[1] + ".done", "w"), flush=True)
`)
	w.untilWarm("daemon.py", func() { w.Must("ng", "sh", "-c", "python3 daemon.py first; true") })
	w.Write("detach.pl", `use POSIX; setsid; exec("python3", "daemon.py", "session", "wait")`)
	_, stdin, wait := w.Begin("sh", "-c", `python3 daemon.py background wait >/dev/null 2>&1 &
		perl -e 'fork or do "./detach.pl"' >/dev/null 2>&1; echo started; cat >/dev/null; tool >after; exit 5`)
	w.AwaitPID("background")
	w.AwaitPID("session")
	ngtest.Check(t, syscall.Kill(w.server.PID, syscall.SIGKILL))
	w.server.Wait()
	w.Write("go", "")
	w.AwaitPID("background.done")
	w.AwaitPID("session.done")

	// The build goes on too.
	ngtest.Check(t, stdin.Close())
	ngtest.Equal(t, wait(), ngtest.Result{Code: 5})
	ngtest.Contains(t, w.Read("after"), "[]")
}

func TestStoppedServerHangsNoBuild(t *testing.T) {
	ngtest.Slow(t)
	w := newWorld(t)
	// Twice, since the first SIGCONT must not be the last.
	line := fmt.Sprintf("for i in 1 2; do kill -STOP %d; /bin/sleep 0.1; /bin/echo $i; done", w.server.PID)
	ngtest.Equal(t, w.Run("ng", "sh", "-c", line), ngtest.Result{Stdout: "1\n2\n"})
}

func TestWhatOutlivesTheCommandIsLetGo(t *testing.T) {
	w := newWorld(t)
	w.Must("ng", "sh", "-c", `sh -c 'echo $$ >pid; while [ ! -e go ]; do sleep 0.01; done' >/dev/null 2>&1 & while [ ! -s pid ]; do :; done`)
	pid := strings.TrimSpace(w.Read("pid"))
	ngtest.Eventually(t, "it has no tracer", func() bool { return strings.Contains(w.Read("/proc/"+pid+"/status"), "TracerPid:\t0\n") })
	w.Write("go", "")
	ngtest.AwaitExit(t, w.AwaitPID("pid"))
}

func TestWherePtraceIsForbiddenAllRunsBare(t *testing.T) {
	ngtest.Need(t, "strace")
	w := newWorld(t)
	// A process can have only one tracer.
	ngtest.Equal(t, w.Must("strace", "-qq", "-e", "trace=none", "-e", "signal=none", "ng", "sh", "-c", "tool | cut -c 1-2"), "[]\n")
	ngtest.Contains(t, w.Counts("sh").Reason, "ptrace is forbidden")
}

func TestInteractiveShellHasJobControl(t *testing.T) {
	ngtest.Slow(t)
	w := newWorld(t)
	w.Write("sleeper.py", "import sys, time\nprint('asleep', flush=True)\ntime.sleep(int(sys.argv[1]))\n")
	console := w.OpenConsole()
	console.Run("ng bash --norc --noprofile --noediting -i")
	console.Send("\x03")
	console.Expect(ngtest.ShellPrompt)
	for _, job := range []string{"sh -c 'python3 sleeper.py 600; true'", "python3 sleeper.py 600"} {
		w.untilWarm("sleeper.py", func() { console.Run("python3 sleeper.py 0") })
		before := w.Counts("sleeper.py").Warm
		console.Send(job + "\n")
		console.Expect("asleep")
		console.Send("\x1a")
		console.Expect("Stopped", ngtest.ShellPrompt)
		ngtest.Contains(t, console.Run("bg; jobs"), "Running")
		ngtest.Contains(t, console.Run("kill %%; wait %%; echo status $?"), "status 143")
		ngtest.Equal(t, w.Counts("sleeper.py").Warm, before+1)
	}
	console.Send("suspend\n")
	console.Expect("Stopped", ngtest.ShellPrompt)
	console.Run("fg")
	w.untilWarm("sleeper.py", func() { console.Run("python3 sleeper.py 0") })
	console.Run("exit 7")
	ngtest.Equal(t, console.Run("echo $?"), "7\n")
}
