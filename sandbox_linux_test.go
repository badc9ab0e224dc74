package main

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func needSandbox(t testing.TB) {
	t.Helper()
	version, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	if errno != 0 || version < 6 {
		missing(t, "Landlock version 6, of Linux 6.12")
	}
}

func newSandboxWorld(t testing.TB) *world {
	t.Helper()
	needSandbox(t)
	return newUserWorld(t)
}

// sameAsBare runs a script bare and confined, at one path, and expects the same output and files.
func sameAsBare(t *testing.T, w *world, script string) {
	t.Helper()
	script += `
		find . -path ./.git -prune -o -printf '%p %y %m %n %l\n' | sort
		find . -path ./.git -prune -o -type f -exec cksum {} + | sort`
	w.mkdir("run")
	bare := w.in("run").run("sh", "-ec", script)
	if bare.code != 0 {
		t.Fatalf("bare: %+v", bare)
	}
	check(t, os.Rename(w.path("run"), w.root+"/bare"))
	w.mkdir("run")
	equal(t, w.in("run").run("fsbroker", "run", "--ro", "..", "--rw", ".", "--", "sh", "-ec", script), bare)
}

func TestSandboxRunsToolsAsBare(t *testing.T) {
	for _, tool := range []struct{ peers, script string }{
		{"sh bash", `
			printf '#!/bin/sh\necho "$0" "$@"\n' >script; chmod +x script; ./script 'a b'
			mkdir d; (cd d; pwd; echo one >f; echo two >>f; cd ..; cat <d/f); echo d/*
			bash -c 'cat <(echo substituted) /dev/stdin <<<here; echo piped >/dev/stdout' | cat
			umask 027; : >masked; mkdir maskeddir; test -w masked; test ! -e missing; ulimit -n
			for i in 1 2 3 4 5 6; do echo $i | cat >"out$i" & done; wait
			t=$(mktemp); echo temporary >"$t"; cat "$t"`},
		{"cp", `
			mkdir -p a/b/c; echo text >a/b/file; ln -s b/file a/link; ln a/b/file a/hard; mkfifo a/fifo
			touch -d 2001-02-03 a/b/file; touch -h -d 2002-03-04 a/link; chmod 640 a/hard; truncate -s 3 a/b/file
			touch -d 2003-04-05 a/hard; cp -a a copy; mv copy/b moved; install -m 700 a/hard installed; chown -R "$(id -u)" a
			stat -c '%n %s %Y %a' copy/link moved/file; readlink -f a/link; realpath a/b/c/../..; ls -R copy; du -a a | wc -l
			rmdir a/b 2>&1 || cat a/b 2>&1 || mkdir a 2>&1 || rm -r copy; echo x >"$(printf 'not\377text')"; id -u; nproc`},
		{"find tar", `
			mkdir -p tree/x/y; seq 2000 >tree/x/big; echo s >tree/small; ln -s x/big tree/link; touch -d 2001-02-03 tree/small
			find tree -size +2k; find -L tree -type f | sort; find tree -name big -execdir wc -l {} ';'
			tar czf "$TMPDIR/t.tgz" tree; mkdir out; tar xf "$TMPDIR/t.tgz" -C out; stat -c %Y out/tree/small; find tree -delete`},
		{"git", `
			export GIT_CONFIG_NOSYSTEM=1 GIT_AUTHOR_DATE='1000000000 +0000' GIT_COMMITTER_DATE='1000000000 +0000'
			git init -b main; echo a >a; git add a; git -c maintenance.auto=false -c user.name=n -c user.email=e@example.org commit -m first
			echo b >>a; echo c >c; git status; git diff; git log; git gc -q; git fsck`},
		{"make gcc", `
			printf '#include <stdio.h>\nint two(void);\nint main(void) { printf("%%d\\n", two()); }\n' >main.c
			echo 'int two(void) { return 2; }' >two.c; printf 'CC = gcc\nmain: main.o two.o\n' >Makefile
			make -s -j2; ./main; make`},
		{"python3", `
			echo 'value = 42' >module.py
			python3 -Bc '
import concurrent.futures, module, os, pathlib, shutil, subprocess, tempfile
pathlib.Path("p/q").mkdir(parents=True); pathlib.Path("p/q/f").write_text(str(module.value))
shutil.copytree("p", "r"); shutil.rmtree("p"); tempfile.TemporaryFile().write(b"x")
print(list(os.walk("r")), subprocess.check_output(["cat", "r/q/f"]))
with concurrent.futures.ProcessPoolExecutor(2) as pool: print(list(pool.map(abs, [-1, -2])))'`},
		{"java javac", `
			echo 'import java.nio.file.*; public class A { public static void main(String[] a) throws Exception {
				Files.writeString(Files.createDirectories(Path.of("d")).resolve("f"), "text");
				new ProcessBuilder("cat", "d/f").inheritIO().start().waitFor();
				Path file = java.io.File.createTempFile("tmp", null).toPath(), dir = Files.createTempDirectory(null);
				Path moved = Files.move(Files.writeString(file, "temporary"), dir.toRealPath().resolve("f"));
				new ProcessBuilder("cat", moved.toString()).inheritIO().start().waitFor();
				Files.delete(moved); Files.delete(dir); System.out.println(Files.exists(dir)); } }' >A.java
			javac -J-XX:-UsePerfData -J-XX:TieredStopAtLevel=1 A.java; java -XX:-UsePerfData A`},
	} {
		t.Run(tool.peers, func(t *testing.T) {
			need(t, strings.Fields(tool.peers)...)
			sameAsBare(t, newSandboxWorld(t), tool.script)
		})
	}
}

func TestSandboxRunsAStaticProgram(t *testing.T) {
	w := newSandboxWorld(t)
	build := exec.Command("go", "build", "-o", w.path("static"), "testdata/sandbox/static/main.go")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	w.own(w.path("static"))
	sameAsBare(t, w, "../static")
	contains(t, w.must("fsbroker", "run", "--no-defaults", "--ro", "static", "--create", "made", "--", "./static"), "7/file")
	fails(t, w.run("fsbroker", "run", "--no-defaults", "--", "/bin/true"), 127, "no such file")
}

func TestSandboxCompilesWithTwoGrants(t *testing.T) {
	need(t, "cc")
	w := newSandboxWorld(t)
	w.write("main.c", "int main(void) { return 0; }\n")
	w.write("other", "")
	for range 2 {
		equal(t, w.run("fsbroker", "run", "--ro", "main.c", "--create", "main.o", "--", "cc", "-c", "main.c"), result{})
	}
	contains(t, w.read("main.o"), "ELF")
	equal(t, w.must("fsbroker", "run", "--ro", "main.c", "--create", "new", "--", "sh", "-c", "ls; : >new; ls; rm new; ls"),
		"main.c\nmain.c\nnew\nmain.c\n")
}

func TestSandboxDefaults(t *testing.T) {
	w := newSandboxWorld(t)
	w.write("secret", "")
	equal(t, w.must("fsbroker", "run", "--", "sh", "-c", "pwd; ls -A; test ! -e /etc/shadow -a ! -e $HOME"), w.dir+"\n")
	fails(t, w.run("fsbroker", "run", "--", "mktemp", "-p", "/tmp"), 1, "Read-only file system")
	w.must("ln", "-s", w.dir, w.root+"/linked")
	equal(t, w.in(".", "PWD="+w.root+"/linked").must("fsbroker", "run", "--", "sh", "-c", "pwd"), w.root+"/linked\n")

	private := w.must("fsbroker", "run", "--", "sh", "-ec", `mkdir -p $TMPDIR/a/b; chmod 0 $TMPDIR/a/b $TMPDIR/a; echo $TMPDIR`)
	contains(t, private, w.getenv("TMPDIR")+"/")
	shown := strings.Join(strings.Fields(w.must("fsbroker", "run", "--show", "--create", "new", "--", "false")), " ")
	contains(t, shown, "create "+w.path("new"), "ro /usr ", "rw /dev/null ")
	equal(t, w.must("fsbroker", "run", "--show", "--no-defaults", "--ro", "."), "ro  "+w.dir+"\n")
	equal(t, w.must("ls", "-A", w.getenv("TMPDIR")), "")
	equal(t, w.must("fsbroker", "run", "--ro", "/", "--", "sh", "-c", "ls >/dev/null; ls /dev/fd/0 secret"), "/dev/fd/0\nsecret\n")
}

func TestSandboxHidesItsStandIns(t *testing.T) {
	w := newSandboxWorld(t)
	w.write("kept", "content")
	const script = `ls / .. >/dev/null; rm -rf "$1"/*/* 2>/dev/null; ls "$1"/*`
	equal(t, w.must("fsbroker", "run", "--rw", ".", "--rw", w.getenv("TMPDIR"), "--", "sh", "-c", script, "sh", w.getenv("TMPDIR")), "tmp\n")
	equal(t, w.read("kept"), "content")
}

func TestSandboxOffersTheProtocol(t *testing.T) {
	w := newSandboxWorld(t)
	w.write("granted", "content")
	w.write("secret", "")
	got := w.run("fsbroker", "run", "--no-hint", "--ro", binDir, "--ro", "granted", "--", "sh", "-c", "fsbroker ls; fsbroker cat granted secret")
	equal(t, got, result{"granted\ncontent", "fsbroker: open secret: no such file or directory\n", 1})
}

func TestSandboxHintsAndLogs(t *testing.T) {
	w := newSandboxWorld(t)
	for _, name := range []string{"secret", "fixed", "tool"} {
		w.write(name, "#!/bin/sh\n")
	}
	const script = "exec 2>/dev/null; cat secret missing; echo >fixed; echo >new"
	got := w.run("fsbroker", "run", "--ro", "fixed", "--log", w.root+"/log", "--", "sh", "-c", script)
	fails(t, got, 2, "fsbroker: hint: ", "--create "+w.path("new")+" --rw "+w.path("fixed")+" --ro "+w.path("secret"))
	equal(t, strings.Contains(got.stderr, "missing"), false)
	contains(t, strings.Join(w.brokerLog(w.root+"/log"), "\n"), "openat secret ENOENT", "openat fixed EROFS", "execve /usr/bin/cat ok")
	equal(t, w.run("fsbroker", "run", "--", "sh", "-c", script+"; true"), result{})
	equal(t, w.run("fsbroker", "run", "--no-hint", "--", "sh", "-c", script), result{code: 2})

	fails(t, w.run("fsbroker", "run", "--", "./tool"), 127, `cannot run "./tool": no such file`, "--ro "+w.path("tool"))
	fails(t, w.in(".", "PATH="+w.dir+":"+binDir).run("fsbroker", "run", "--", "tool"), 127, "--ro "+w.path("tool"))
	fails(t, w.run("fsbroker", "run", "--", "/usr"), 126, "permission denied")
}

func TestSandboxCommandLine(t *testing.T) {
	w := newSandboxWorld(t)
	w.write("a:/b", "colon")
	w.mkdir("a")
	fails(t, w.run("fsbroker", "run", "--ro", "a:/elsewhere", "--", "true"), 1, "cannot attach", "fsbroker serve")
	fails(t, w.run("fsbroker", "run", "--ro", "a:/b", "--", "true"), 1, "both", "--literal")
	equal(t, w.must("fsbroker", "run", "--literal", "--ro", "a:/b", "--", "cat", "a:/b"), "colon")
	fails(t, w.run("fsbroker", "run", "--ro", "missing", "--", "true"), 1, `cannot grant "missing"`)
	fails(t, w.run("fsbroker", "run"), 1, "needs a command")
	fails(t, w.in(".", "TMPDIR=/no/such/dir").run("fsbroker", "run", "--", "true"), 1, "TMPDIR")
	equal(t, w.in(".", "V=\xff").must("fsbroker", "run", "--argv0=-n\xfe", "sh", "-c", `echo "$0$V"`), "-n\xfe\xff\n")
	equal(t, w.must("nailgun", "fsbroker", "run", "--", "printf", "[%s]", "--", "", "--net", "\xff"), "[--][][--net][\xff]")
}

func TestSandboxEndsAsItsProgramDoes(t *testing.T) {
	w := newSandboxWorld(t)
	equal(t, w.feed("in", "fsbroker", "run", "--no-hint", "--", "sh", "-c", "cat; exit 42"), result{stdout: "in", code: 42})
	for _, sig := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL, syscall.SIGPIPE, syscall.SIGSEGV} {
		got := w.run("fsbroker", "run", "--no-hint", "--", "sh", "-c", "kill -"+strconv.Itoa(int(sig))+" $$")
		equal(t, got, result{code: -int(sig)})
	}
	const inherited = `ulimit -Sn 200; trap '' HUP; exec "$@" sh -c 'ulimit -Sn; kill -HUP $$; echo alive'`
	equal(t, w.must("sh", "-c", inherited, "sh", "fsbroker", "run", "--"), "200\nalive\n")
}

func TestSandboxEndsOnlyItsOwnProcesses(t *testing.T) {
	w := newSandboxWorld(t)
	const script = `mkfifo fifo; cat fifo >/dev/null 2>&1 & echo $!
		exec fsbroker run -- sh -c "test ! -e /proc/$! && (setsid sleep 600 & echo \$!)"`
	pids := strings.Fields(w.must("sh", "-c", script))
	earlier, _ := strconv.Atoi(pids[0])
	left, _ := strconv.Atoi(pids[1])
	equal(t, processState(left), "")
	if processState(earlier) == "" {
		t.Fatal("a child from before the sandbox was killed")
	}
	check(t, os.WriteFile(w.path("fifo"), nil, 0))
	awaitExit(t, earlier)
}

// signalEcho names each signal that it gets, and ends at SIGTERM.
const signalEcho = `
import os, signal
wanted = {signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGUSR1, signal.SIGTERM}
signal.pthread_sigmask(signal.SIG_BLOCK, wanted)
print(os.getpid(), flush=True)
while (info := signal.sigwaitinfo(wanted)).si_signo != signal.SIGTERM:
    print(info.si_signo, flush=True)
`

func TestSandboxPassesSignalsOn(t *testing.T) {
	need(t, "python3", "env")
	w := newSandboxWorld(t)
	// The shell keeps the group from being orphaned, in which case it could not be stopped.
	cmd := w.command("env", "--default-signal", "bash", "-c", `set -m; "$@" & echo $! >pid; set +m; read -r; wait`, "bash",
		"fsbroker", "run", "--", "python3", "-c", signalEcho)
	cmd.SysProcAttr.Setsid = true
	stdin, next, wait := w.startWithLines(cmd)
	program, _ := strconv.Atoi(next())
	supervisor := w.awaitPID("pid")
	check(t, syscall.Kill(supervisor, syscall.SIGTSTP))
	eventually(t, "both have stopped", func() bool { return processState(program) == "T" && processState(supervisor) == "T" })
	check(t, syscall.Kill(supervisor, syscall.SIGCONT))
	for _, sig := range []syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGUSR1} {
		check(t, syscall.Kill(supervisor, sig))
		equal(t, next(), strconv.Itoa(int(sig)))
	}
	check(t, syscall.Kill(supervisor, syscall.SIGTERM))
	awaitExit(t, supervisor)
	stdin.Close()
	wait()
}

func TestSandboxGroupedPassesNoSignalOn(t *testing.T) {
	need(t, "python3")
	w := newSandboxWorld(t)
	cmd := w.command("fsbroker", "run", "--grouped", "--", "python3", "-c", signalEcho)
	_, next, wait := w.startWithLines(cmd)
	next()
	check(t, cmd.Process.Signal(syscall.SIGUSR1))
	check(t, cmd.Process.Signal(syscall.SIGUSR2))
	equal(t, next(), "")
	equal(t, wait().code, -int(syscall.SIGKILL))
	equal(t, w.must("ls", "-A", w.getenv("TMPDIR")), "")
}

func TestSandboxGetsCtrlCOnce(t *testing.T) {
	need(t, "python3", "env")
	w := newSandboxWorld(t)
	cmd := w.command("env", "--default-signal", "fsbroker", "run", "--", "python3", "-c", signalEcho)
	stdout, err := cmd.StdoutPipe()
	check(t, err)
	master, wait := w.startOnTerminal(cmd)
	lines := bufio.NewScanner(stdout)
	lines.Scan()
	_, err = master.WriteString("\x03")
	check(t, err)
	var got []string
	for lines.Scan() {
		got = append(got, lines.Text())
		_ = cmd.Process.Signal(syscall.SIGTERM) // it comes behind any copy that the supervisor sends
	}
	equal(t, slices.Equal(got, []string{"2"}), true)
	equal(t, wait(), result{})
}

func TestSandboxStopsWhileAThreadOpensAFIFO(t *testing.T) {
	need(t, "python3")
	w := newSandboxWorld(t)
	const script = `
import os, threading
os.mkfifo("fifo")
reader = threading.Thread(target=lambda: print(open("fifo").read()))
reader.start()
print(os.getpid(), flush=True)
reader.join()`
	_, next, wait := w.startWithLines(w.command("fsbroker", "run", "--rw", ".", "--", "python3", "-c", script))
	program, _ := strconv.Atoi(next())
	threadsIn := func(state string) (count int) {
		names, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", program))
		for _, name := range names {
			if content, _ := os.ReadFile(name); strings.Contains(string(content), "State:\t"+state) {
				count++
			}
		}
		return count
	}
	eventually(t, "both threads wait", func() bool { return threadsIn("S") == 2 })
	check(t, syscall.Kill(program, syscall.SIGSTOP))
	eventually(t, "both threads have stopped", func() bool { return threadsIn("T") == 2 })
	check(t, syscall.Kill(program, syscall.SIGCONT))
	check(t, os.WriteFile(w.path("fifo"), []byte("through"), 0))
	equal(t, next(), "through")
	equal(t, wait().code, 0)
}

func TestSandboxAfterSIGSTOP(t *testing.T) {
	w := newSandboxWorld(t)
	for _, isJob := range []bool{true, false} {
		cmd := w.command("fsbroker", "run", "--", "sh", "-c", "echo $$; kill -STOP $$; /bin/echo continued")
		cmd.SysProcAttr.Setpgid = isJob
		_, next, wait := w.startWithLines(cmd)
		stopped, _ := strconv.Atoi(next())
		target := stopped
		if isJob {
			stopped, target = cmd.Process.Pid, -cmd.Process.Pid
		}
		eventually(t, "the stop shows", func() bool { return processState(stopped) == "T" })
		check(t, syscall.Kill(target, syscall.SIGCONT))
		equal(t, next(), "continued")
		equal(t, wait().code, 0)
	}
}

func TestSandboxNeverHintsAtTheWholeHome(t *testing.T) {
	w := newSandboxWorld(t)
	w.write("home/ann/file", "")
	w = w.in(".", "HOME="+w.path("home/ann"))
	const script = "exec 2>/dev/null; rm -f home/ann/file; test -w / || exit 3"
	equal(t, w.run("fsbroker", "run", "--ro", "home/ann/file", "--", "sh", "-c", script), result{code: 3})
}

func TestSandboxRunsAScriptWithoutAnInterpreterLine(t *testing.T) {
	w := newSandboxWorld(t)
	check(t, os.Chmod(w.write("script", `echo "$0" "$@"`), 0o755))
	equal(t, w.must("fsbroker", "run", "--ro", "script", "--", "./script", "a", "b"), "./script a b\n")
}
