package sandbox_test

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

	"nailgun/internal/ngtest"
)

// sameAsBare runs a script bare and confined, at one path, and expects the same output and files.
func sameAsBare(t *testing.T, w *ngtest.World, script string) {
	t.Helper()
	script += `
		find . -path ./.git -prune -o -printf '%p %y %m %n %l\n' | sort
		find . -path ./.git -prune -o -type f -exec cksum {} + | sort`
	w.Mkdir("run")
	bare := w.In("run").Run("sh", "-ec", script)
	if bare.Code != 0 {
		t.Fatalf("bare: %+v", bare)
	}
	ngtest.Check(t, os.Rename(w.Path("run"), w.Root+"/bare"))
	for _, engine := range []string{"supervisor", "mounts"} {
		w.Mkdir("run")
		if engine == "mounts" {
			needMounts(t, w)
		}
		ngtest.Equal(t, w.In("run").Run("fsbroker", "run", "--engine", engine, "--ro", "..", "--rw", ".", "--", "sh", "-ec", script), bare)
		ngtest.Check(t, os.Rename(w.Path("run"), w.Root+"/"+engine))
	}
}

func TestSandboxRunsToolsAsBare(t *testing.T) {
	ngtest.Slow(t)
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
			ngtest.Need(t, strings.Fields(tool.peers)...)
			sameAsBare(t, ngtest.NewSandboxWorld(t), tool.script)
		})
	}
}

func TestSandboxRunsAStaticProgram(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	build := exec.Command("go", "build", "-o", w.Path("static"), "testdata/static/main.go")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	w.Own(w.Path("static"))
	sameAsBare(t, w, "../static")
	ngtest.Contains(t, w.Must("fsbroker", "run", "--no-defaults", "--ro", "static", "--create", "made", "--", "./static"), "7/file")
	ngtest.Fails(t, w.Run("fsbroker", "run", "--no-defaults", "--", "/bin/true"), 127, "no such file")
}

func TestSandboxCompilesWithTwoGrants(t *testing.T) {
	ngtest.Need(t, "cc")
	w := ngtest.NewSandboxWorld(t)
	w.Write("main.c", "int main(void) { return 0; }\n")
	w.Write("other", "")
	for range 2 {
		ngtest.Equal(t, w.Run("fsbroker", "run", "--ro", "main.c", "--create", "main.o", "--", "cc", "-c", "main.c"), ngtest.Result{})
	}
	ngtest.Contains(t, w.Read("main.o"), "ELF")
	ngtest.Equal(t, w.Must("fsbroker", "run", "--ro", "main.c", "--create", "new", "--", "sh", "-c", "ls; : >new; ls; rm new; ls"),
		"main.c\nmain.c\nnew\nmain.c\n")
}

func TestSandboxDefaults(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	w.Write("secret", "")
	ngtest.Equal(t, w.Must("fsbroker", "run", "--", "sh", "-c", "pwd; ls -A; test ! -r /etc/shadow -a ! -e $HOME"), w.Dir+"\n")
	ngtest.Fails(t, w.Run("fsbroker", "run", "--", "mktemp", "-p", "."), 1, "Read-only file system")
	w.Must("ln", "-s", w.Dir, w.Root+"/linked")
	ngtest.Equal(t, w.In(".", "PWD="+w.Root+"/linked").Must("fsbroker", "run", "--", "sh", "-c", "pwd"), w.Root+"/linked\n")

	private := w.Must("fsbroker", "run", "--", "sh", "-ec", `mkdir -p $TMPDIR/a/b; chmod 0 $TMPDIR/a/b $TMPDIR/a; echo $TMPDIR`)
	ngtest.Equal(t, private, w.Getenv("TMPDIR")+"\n")
	shown := strings.Join(strings.Fields(w.Must("fsbroker", "run", "--show", "--create", "new", "--", "false")), " ")
	ngtest.Contains(t, shown, "create "+w.Path("new"), "ro /usr ", "rw /dev/null ")
	ngtest.Equal(t, w.Must("fsbroker", "run", "--show", "--explain", "--no-defaults", "--ro", "."), "ro  "+w.Dir+"\nengine: supervisor (it was asked for)\n")
	ngtest.Equal(t, w.Must("ls", "-A", w.Getenv("TMPDIR")), "")
	ngtest.Equal(t, w.Must("fsbroker", "run", "--ro", "/", "--", "sh", "-c", "ls >/dev/null; ls /dev/fd/0 secret"), "/dev/fd/0\nsecret\n")
}

func TestSandboxHidesItsStandIns(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	w.Write("kept", "content")
	const script = `ls / .. >/dev/null; ls -A "$1"; rm -rf "$1"/*`
	ngtest.Equal(t, w.Must("fsbroker", "run", "--rw", ".", "--rw", w.Getenv("TMPDIR"), "--", "sh", "-c", script, "sh", w.Getenv("TMPDIR")), "")
	ngtest.Equal(t, w.Read("kept"), "content")
}

func TestSandboxOffersTheProtocol(t *testing.T) {
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		w.Write("granted", "content")
		w.Write("secret", "")
		got := w.Run("fsbroker", "run", engine, "--no-hint", "--ro", ngtest.BinDir(), "--ro", "granted", "--", "sh", "-c", "fsbroker ls; fsbroker cat granted secret")
		ngtest.Equal(t, got, ngtest.Result{Stdout: "granted\ncontent", Stderr: "fsbroker: open secret: no such file or directory\n", Code: 1})
	})
}

func TestSandboxHintsAndLogs(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	for _, name := range []string{"secret", "fixed", "tool"} {
		w.Write(name, "#!/bin/sh\n")
	}
	const script = "exec 2>/dev/null; cat secret missing; echo >fixed; echo >new"
	got := w.Run("fsbroker", "run", "--ro", "fixed", "--log", w.Root+"/log", "--", "sh", "-c", script)
	ngtest.Fails(t, got, 2, "fsbroker: hint: ", "--create "+w.Path("new")+" --rw "+w.Path("fixed")+" --ro "+w.Path("secret"))
	ngtest.Equal(t, strings.Contains(got.Stderr, "missing"), false)
	ngtest.Contains(t, strings.Join(w.BrokerLog(w.Root+"/log"), "\n"), "openat secret ENOENT", "openat fixed EROFS", "execve /usr/bin/cat ok")
	ngtest.Equal(t, w.Run("fsbroker", "run", "--", "sh", "-c", script+"; true"), ngtest.Result{})
	ngtest.Equal(t, w.Run("fsbroker", "run", "--no-hint", "--", "sh", "-c", script), ngtest.Result{Code: 2})

	ngtest.Fails(t, w.Run("fsbroker", "run", "--", "./tool"), 127, `cannot run "./tool": no such file`, "--ro "+w.Path("tool"))
	ngtest.Fails(t, w.In(".", "PATH="+w.Dir+":"+ngtest.BinDir()).Run("fsbroker", "run", "--", "tool"), 127, "--ro "+w.Path("tool"))
	ngtest.Fails(t, w.Run("fsbroker", "run", "--", "/usr"), 126, "permission denied")
}

func TestSandboxCommandLine(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	w.Write("a:/b", "colon")
	w.Mkdir("a")
	ngtest.Fails(t, w.Run("fsbroker", "run", "--explain", "--ro", "a:/elsewhere", "--", "true"), 1, "cannot attach", "fsbroker serve")
	ngtest.Fails(t, w.Run("fsbroker", "run", "--ro", "a:/b", "--", "true"), 1, "both", "--literal")
	ngtest.Equal(t, w.Must("fsbroker", "run", "--literal", "--ro", "a:/b", "--", "cat", "a:/b"), "colon")
	ngtest.Fails(t, w.Run("fsbroker", "run", "--ro", "missing", "--", "true"), 1, `cannot grant "missing"`)
	ngtest.Fails(t, w.Run("fsbroker", "run", "--log", "/dev/full", "--", "true"), 1, "the log is incomplete")
	ngtest.Fails(t, w.Run("fsbroker", "run", "--log", "", "--", "true"), 1, "cannot keep a log")
	ngtest.Fails(t, w.Run("fsbroker", "run"), 1, "needs a command")
	ngtest.Fails(t, w.In(".", "TMPDIR=/no/such/dir").Run("fsbroker", "run", "--explain", "--", "true"), 1, "TMPDIR")
	ngtest.Equal(t, w.In(".", "V=\xff").Must("fsbroker", "run", "--argv0=-n\xfe", "sh", "-c", `echo "$0$V"`), "-n\xfe\xff\n")
	ngtest.Equal(t, w.Must("nailgun", "fsbroker", "run", "--", "printf", "[%s]", "--", "", "--net", "\xff"), "[--][][--net][\xff]")
}

func TestSandboxEndsAsItsProgramDoes(t *testing.T) {
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		ngtest.Equal(t, w.Feed("in", "fsbroker", "run", engine, "--no-hint", "--", "sh", "-c", "cat; exit 42"), ngtest.Result{Stdout: "in", Code: 42})
		for _, sig := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL, syscall.SIGPIPE, syscall.SIGSEGV} {
			got := w.Run("fsbroker", "run", engine, "--no-hint", "--", "sh", "-c", "kill -"+strconv.Itoa(int(sig))+" $$")
			ngtest.Equal(t, got, ngtest.Result{Code: -int(sig)})
		}
		const inherited = `ulimit -Sn 200; trap '' HUP; exec "$@" sh -c 'ulimit -Sn; kill -HUP $$; echo alive'`
		ngtest.Equal(t, w.Must("sh", "-c", inherited, "sh", "fsbroker", "run", engine, "--"), "200\nalive\n")
	})
}

func TestSandboxEndsOnlyItsOwnProcesses(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	const script = `mkfifo fifo; cat fifo >/dev/null 2>&1 & echo $!
		exec fsbroker run --engine supervisor -- sh -c "test ! -e /proc/$! && (setsid sleep 600 & echo \$!)"`
	pids := strings.Fields(w.Must("sh", "-c", script))
	earlier, _ := strconv.Atoi(pids[0])
	left, _ := strconv.Atoi(pids[1])
	ngtest.Equal(t, ngtest.ProcessState(left), "")
	if ngtest.ProcessState(earlier) == "" {
		t.Fatal("a child from before the sandbox was killed")
	}
	ngtest.Check(t, os.WriteFile(w.Path("fifo"), nil, 0))
	ngtest.AwaitExit(t, earlier)
}

func TestSandboxLeavesNoProcessBehind(t *testing.T) {
	inEngines(t, func(_ *testing.T, w *ngtest.World, engine string) {
		w.Must("fsbroker", "run", engine, "--rw", ".", "--", "sh", "-c", "exec 9>lock; flock 9; setsid sleep 600 >/dev/null 2>&1 &")
		w.Must("flock", "-n", "lock", "true")
	})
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
	ngtest.Need(t, "python3", "env")
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		// The shell keeps the group from being orphaned, in which case it could not be stopped.
		cmd := w.Command("env", "--default-signal", "bash", "-c", `set -m; "$@" & echo $! >pid; set +m; read -r; wait`, "bash",
			"fsbroker", "run", engine, "--", "python3", "-c", signalEcho)
		cmd.SysProcAttr.Setsid = true
		stdin, next, wait := startWithLines(w, cmd)
		next()
		fsbroker := w.AwaitPID("pid")
		program := programOf(w, fsbroker)
		ngtest.Check(t, syscall.Kill(fsbroker, syscall.SIGTSTP))
		ngtest.Eventually(t, "both have stopped", func() bool { return ngtest.ProcessState(program) == "T" && ngtest.ProcessState(fsbroker) == "T" })
		ngtest.Check(t, syscall.Kill(fsbroker, syscall.SIGCONT))
		for _, sig := range []syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGUSR1} {
			ngtest.Check(t, syscall.Kill(fsbroker, sig))
			ngtest.Equal(t, next(), strconv.Itoa(int(sig)))
		}
		ngtest.Check(t, syscall.Kill(fsbroker, syscall.SIGTERM))
		ngtest.AwaitExit(t, fsbroker)
		stdin.Close()
		wait()
	})
}

func TestSandboxGroupedPassesNoSignalOn(t *testing.T) {
	ngtest.Need(t, "python3")
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		cmd := w.Command("fsbroker", "run", engine, "--grouped", "--", "python3", "-c", signalEcho)
		_, next, wait := startWithLines(w, cmd)
		next()
		ngtest.Check(t, cmd.Process.Signal(syscall.SIGUSR1))
		ngtest.Check(t, cmd.Process.Signal(syscall.SIGUSR2))
		ngtest.Equal(t, next(), "")
		ngtest.Equal(t, wait().Code, -int(syscall.SIGKILL))
		ngtest.Equal(t, w.Must("ls", "-A", w.Getenv("TMPDIR")), "")
	})
}

func TestSandboxGetsCtrlCOnce(t *testing.T) {
	ngtest.Need(t, "python3", "env")
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		cmd := w.Command("env", "--default-signal", "fsbroker", "run", engine, "--", "python3", "-c", signalEcho)
		stdout, err := cmd.StdoutPipe()
		ngtest.Check(t, err)
		master, wait := startOnTerminal(w, cmd)
		lines := bufio.NewScanner(stdout)
		lines.Scan()
		_, err = master.WriteString("\x03")
		ngtest.Check(t, err)
		var got []string
		for lines.Scan() {
			got = append(got, lines.Text())
			_ = cmd.Process.Signal(syscall.SIGTERM) // it comes behind any copy that fsbroker sends
		}
		ngtest.Equal(t, slices.Equal(got, []string{"2"}), true)
		ngtest.Equal(t, wait(), ngtest.Result{})
	})
}

func TestSandboxStopsWhileAThreadOpensAFIFO(t *testing.T) {
	ngtest.Need(t, "python3")
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		const script = `
import os, threading
os.mkfifo("fifo")
reader = threading.Thread(target=lambda: print(open("fifo").read()))
reader.start()
print(os.getpid(), flush=True)
reader.join()`
		cmd := w.Command("fsbroker", "run", engine, "--rw", ".", "--", "python3", "-c", script)
		_, next, wait := startWithLines(w, cmd)
		next()
		program := programOf(w, cmd.Process.Pid)
		threadsIn := func(state string) (count int) {
			names, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", program))
			for _, name := range names {
				if content, _ := os.ReadFile(name); strings.Contains(string(content), "State:\t"+state) {
					count++
				}
			}
			return count
		}
		ngtest.Eventually(t, "both threads wait", func() bool { return threadsIn("S") == 2 })
		ngtest.Check(t, syscall.Kill(program, syscall.SIGSTOP))
		ngtest.Eventually(t, "both threads have stopped", func() bool { return threadsIn("T") == 2 })
		ngtest.Check(t, syscall.Kill(program, syscall.SIGCONT))
		ngtest.Check(t, os.WriteFile(w.Path("fifo"), []byte("through"), 0))
		ngtest.Equal(t, next(), "through")
		ngtest.Equal(t, wait().Code, 0)
	})
}

func TestSandboxAfterSIGSTOP(t *testing.T) {
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		for _, isJob := range []bool{true, false} {
			cmd := w.Command("fsbroker", "run", engine, "--", "sh", "-c", "echo $$; kill -STOP $$; /bin/echo continued")
			cmd.SysProcAttr.Setpgid = isJob
			_, next, wait := startWithLines(w, cmd)
			next()
			stopped := programOf(w, cmd.Process.Pid)
			target := stopped
			if isJob {
				stopped, target = cmd.Process.Pid, -cmd.Process.Pid
			}
			ngtest.Eventually(t, "the stop shows", func() bool { return ngtest.ProcessState(stopped) == "T" })
			ngtest.Check(t, syscall.Kill(target, syscall.SIGCONT))
			ngtest.Equal(t, next(), "continued")
			ngtest.Equal(t, wait().Code, 0)
		}
	})
}

func TestSandboxNeverHintsAtTheWholeHome(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	w.Write("home/ann/file", "")
	w = w.In(".", "HOME="+w.Path("home/ann"))
	const script = "exec 2>/dev/null; rm -f home/ann/file; test -w / || exit 3"
	ngtest.Equal(t, w.Run("fsbroker", "run", "--engine=supervisor", "--ro", "home/ann/file", "--", "sh", "-c", script), ngtest.Result{Code: 3})
}

func TestSandboxRunsAScriptWithoutAnInterpreterLine(t *testing.T) {
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		ngtest.Check(t, os.Chmod(w.Write("script", `echo "$0" "$@"`), 0o755))
		ngtest.Equal(t, w.Must("fsbroker", "run", engine, "--ro", "script", "--", "./script", "a", "b"), "./script a b\n")
	})
}
