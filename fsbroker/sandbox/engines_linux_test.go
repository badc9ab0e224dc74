package sandbox_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/internal/ngtest"
)

// needMounts asks for a system on which an ordinary user can make namespaces.
func needMounts(t testing.TB, w *ngtest.World) {
	t.Helper()
	ngtest.Need(t, "unshare")
	if w.Run("unshare", "-rmpf", "--mount-proc", "true").Code != 0 {
		ngtest.Missing(t, "user namespaces")
	}
}

// inEngines runs a test under each engine, as an ordinary user. The flag that picks the engine is passed to it.
func inEngines(t *testing.T, test func(t *testing.T, w *ngtest.World, engine string)) {
	for _, name := range []string{"supervisor", "mounts"} {
		t.Run(name, func(t *testing.T) {
			w := ngtest.NewSandboxWorld(t)
			if name == "mounts" {
				needMounts(t, w)
			}
			test(t, w, "--engine="+name)
		})
	}
}

// programOf returns the id outside of the program that an fsbroker runs: its last descendant.
func programOf(w *ngtest.World, pid int) int {
	child, err := strconv.Atoi(strings.TrimSpace(w.Run("pgrep", "-P", strconv.Itoa(pid)).Stdout))
	if err != nil {
		return pid
	}
	return programOf(w, child)
}

// engineFor returns the last line of --show.
func engineFor(w *ngtest.World, flags ...string) string {
	w.T.Helper()
	_, line, _ := strings.Cut(w.Must("fsbroker", append([]string{"run", "--show"}, flags...)...), "engine: ")
	return line
}

func TestEnginesAgreeOnRandomCalls(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "python3", "find")
	w := ngtest.NewSandboxWorld(t)
	needMounts(t, w)
	script := w.Fixture("random_calls.py")
	const plant = `find . -mindepth 1 -delete; chmod 755 .
		for d in a b c a/a a/b b/a a/a/a; do mkdir $d; echo $d >$d/file; mkfifo $d/fifo; ln -s ../b/file $d/link; done`
	// These are the errors that docs/sandbox-reference.md lists as differing for one refusal.
	refusal := regexp.MustCompile(`(?m)= (EROFS|EACCES|EBUSY|EXDEV|ENOENT|EEXIST|ENOTDIR|EISDIR|ENOTEMPTY|EINVAL|EPERM)$`)
	for seed, compared := uint64(0), 0; compared < 8; seed++ {
		random := rand.New(rand.NewPCG(seed, 0))
		flags := []string{"--ro", w.Root + "/fixtures"}
		if seed%2 == 0 { // without the private /tmp above them, Landlock protects the read-only grants
			flags = append(flags, strings.Fields("--no-defaults --ro /usr --ro /lib --ro-try /lib64")...)
		}
		for range 1 + random.IntN(4) {
			flags = append(flags, []string{"--ro", "--rw", "--rw", "--tmp", "--create"}[random.IntN(5)], []string{".", "a", "b", "a/a", "a/b", "b/a", "a/a/a"}[random.IntN(7)])
		}
		w.Must("sh", "-ec", plant)
		if shown := w.Run("fsbroker", append([]string{"run", "--show"}, flags...)...); !strings.Contains(shown.Stdout, "engine: mounts") {
			if seed > 100 {
				t.Fatalf("mounts are hardly ever chosen: %+v", shown)
			}
			continue
		}
		compared++
		var results [2][]string
		for i, engine := range []string{"supervisor", "mounts"} {
			w.Must("sh", "-ec", plant)
			for _, dir := range []string{"a", "b/a"} {
				defer listenAt(w, w.Path(dir+"/socket")).Close()
			}
			out := w.Must("fsbroker", slices.Concat([]string{"run", "--engine", engine}, flags, []string{"--", "python3", script, fmt.Sprint(seed)})...)
			out = refusal.ReplaceAllStringFunc(out, func(string) string { return "= refused" })
			results[i] = strings.Split(out+w.Must("sh", "-c", `find . -printf '%p %y %m %n %l\n' -type f -printf '%p %s\n' | sort`), "\n")
		}
		for i := range min(len(results[0]), len(results[1])) {
			if results[0][i] != results[1][i] {
				t.Fatalf("seed %d, %s:\nsupervisor: %s\nmounts:     %s", seed, flags, results[0][i], results[1][i])
			}
		}
	}
}

func TestEngineIsChosenByWhatMountsCanKeep(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	needMounts(t, w)
	w.Write("a/b/file", "")
	w.Write("file", "")
	for flags, want := range map[string]string{
		"--rw .":                         "mounts (",
		"--ro . --rw a --loopback":       "mounts (",
		"--net --tmp a":                  "mounts (",
		"--rw . --ro a":                  "mounts (",
		"--rw . --ro a/b":                "mounts (",
		"--rw . --ro file":               "mounts (",
		"--ro file --create new":         "mounts (",
		"--ro . --tmp a":                 "could be read if that were replaced",
		"--rw . --explain":               "supervisor (it was asked for",
		"--log /dev/null":                "supervisor (only the supervisor",
		"--rw . --hide file":             "supervisor (a mount would not hide",
		"--rw . --tmp no":                "supervisor (a mount needs",
		"--ro /proc":                     "supervisor (a grant in /proc",
		"--ro . --tmp a --engine mounts": "mounts (it was asked for",
	} {
		ngtest.Contains(t, engineFor(w, strings.Fields(flags)...), want)
	}
	ngtest.Contains(t, w.Must("sh", "-c", "fsbroker run --show <a"), "supervisor (descriptor 0 is a directory")
	ngtest.Fails(t, w.Run("fsbroker", "run", "--engine", "mounts", "--ro", "/proc", "--", "echo", "ran"), 1, "cannot use mounts")
	ngtest.Fails(t, w.Run("fsbroker", "run", "--engine", "other", "--", "true"), 1, "no engine")
	if os.Getuid() == 0 {
		ngtest.Contains(t, engineFor(ngtest.NewWorld(t), "--rw", "."), "supervisor (root")
	}
}

func TestEngineTakesOverWhereTheOtherCannotRun(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	needMounts(t, w)
	w.Write("secret", "")
	without := func(number int, words ...string) ngtest.Result {
		return w.Run(sandboxProbe(t), slices.Concat([]string{"without", strconv.Itoa(number), strconv.Itoa(int(unix.ENOSYS)), "fsbroker", "run"}, words)...)
	}
	for _, number := range []int{unix.SYS_FSOPEN, unix.SYS_PIVOT_ROOT, unix.SYS_LANDLOCK_CREATE_RULESET} {
		ngtest.Equal(t, without(number, "--", "sh", "-c", "ls; echo ran"), ngtest.Result{Stdout: "ran\n"})
	}
	ngtest.Contains(t, without(unix.SYS_FSOPEN, "--show").Stdout, "supervisor (namespaces do not work here")
	ngtest.Fails(t, without(unix.SYS_FSOPEN, "--engine", "mounts", "--", "ls"), 1, "cannot use mounts")
}

func TestEngineOfMountsNeedsNoLandlock(t *testing.T) {
	ngtest.Slow(t)
	inYards(t, func(t *testing.T, y yard) {
		if y.engine != "mounts" {
			return
		}
		without := []string{"without", strconv.Itoa(unix.SYS_LANDLOCK_CREATE_RULESET), strconv.Itoa(int(unix.ENOSYS)), "fsbroker"}
		for _, group := range []string{"readonly", "hidden"} {
			ngtest.Equal(t, y.Run(sandboxProbe(t), slices.Concat(without, y.threatWords(nil, group))...), ngtest.Result{})
		}
		y.checkStandardFiles(append([]string{sandboxProbe(t)}, without...)...)
		y.checkOtherJobs(append([]string{sandboxProbe(t)}, without...)...)
	})
}

func TestEngineOfMountsAttachesElsewhere(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	needMounts(t, w)
	w.Write("a/tool", "#!/bin/sh\necho \"$0\" >made; cat /in/file; fsbroker cat /work/made\n")
	w.Write("file", "file\n")
	got := w.Run("fsbroker", "run", "--rw", "a:/work", "--ro", "file:/in/file", "--ro", ngtest.BinDir(), "--", "sh", "-c", "cd /work && /work/tool")
	ngtest.Equal(t, got, ngtest.Result{Stdout: "file\n/work/tool\n"})
	ngtest.Equal(t, w.Read("a/made"), "/work/tool\n")
}

func TestEngineOfMountsLeavesNoProtectedPathOpenElsewhere(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	needMounts(t, w)
	w.Mkdir("kept")
	run := func(flags string) ngtest.Result {
		return w.Run("sh", "-c", "fsbroker run --rw .:/attached "+flags+" -- touch /attached/kept/new")
	}
	for _, flag := range []string{"--ro", "--ro-try", "--tmp"} {
		refused := run(flag + " kept")
		ngtest.Fails(t, refused, 1, `could still change it as "/attached/kept"`)
		_, advised, _ := strings.Cut(strings.TrimSpace(refused.Stderr), "hint: use ")
		want, engine := ngtest.Result{}, ""
		if flag == "--tmp" {
			ngtest.Fails(t, run(advised), 1, "--engine mounts accepts")
			engine = "--engine mounts "
		} else { // --explain could not attach the grant, so no hint offers it
			want = ngtest.Result{Code: 1, Stderr: "touch: cannot touch '/attached/kept/new': Read-only file system\n"}
		}
		got := run(engine + "--env LC_ALL=C " + flag + " kept " + advised)
		ngtest.Equal(t, got, want)
		ngtest.Equal(t, w.Must("ls", "kept"), "")
	}
}

func TestEngineOfMountsKeepsMountsBeneathReadOnly(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	needMounts(t, w)
	w.Mkdir("a/inner")
	const script = `mount -t tmpfs none a/inner; echo x >a/inner/file; fsbroker run --engine mounts --ro a -- sh -c 'cat a/inner/file; : >a/inner/new'`
	got := w.Run("unshare", "-rm", "sh", "-ec", script)
	ngtest.Fails(t, got, 2, "Read-only file system")
	ngtest.Equal(t, got.Stdout, "x\n")
}

func TestEngineOfMountsCoversWhatOthersCannotRead(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	needMounts(t, w)
	w.Write("etc/a/open", "open\n")
	w.Write("etc/a/closed/secret", "secret\n")
	// The inner namespace makes an ordinary user of the outer one's root.
	const script = `mount --bind etc /etc; exec unshare --map-user 7 --map-group 7 fsbroker run "$@"`
	run := func(words ...string) string {
		return w.Run("unshare", append([]string{"-rm", "sh", "-ec", script, "sh"}, words...)...).Stdout
	}
	for closed, engine := range map[string]string{"etc/a/closed": "engine: mounts", "etc/a/closed/secret": "engine: supervisor"} {
		w.Must("chmod", "o-r", closed)
		ngtest.Contains(t, run("--show"), engine)
		ngtest.Equal(t, run("--engine", "mounts", "--", "cat", "/etc/a/open", "/etc/a/closed/secret"), "open\n")
		w.Must("chmod", "o+r", closed)
	}
}

func TestEngineOfMountsSaysHowToExplain(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	needMounts(t, w)
	w.Write("secret", "")
	w.Mkdir("out")
	words := []string{"--rw", "out", "--", "sh", "-c", "echo >>out/runs; cat secret 2>/dev/null"}
	got := w.Run("fsbroker", append([]string{"run"}, words...)...)
	ngtest.Fails(t, got, 1, "--explain")
	ngtest.Equal(t, strings.Count(got.Stderr, "\n"), 1)
	ngtest.Equal(t, w.Read("out/runs"), "\n")
	ngtest.Fails(t, w.Run("fsbroker", append([]string{"run", "--explain"}, words...)...), 1, "--ro "+w.Path("secret"))
}

func TestEngineOfMountsLeavesSignalsToTheKernel(t *testing.T) {
	ngtest.Need(t, "python3")
	w := ngtest.NewSandboxWorld(t)
	needMounts(t, w)
	const script = `
import os, signal, sys
signal.signal(signal.SIGALRM, lambda *_: None)
signal.setitimer(signal.ITIMER_REAL, 0.0001, 0.0001)
assert all(os.path.exists(".") for _ in range(40000))
signal.setitimer(signal.ITIMER_REAL, 0)
signal.signal(signal.SIGCHLD, lambda *_: sys.exit(print("interrupted")))
parent = os.getpid()
if os.fork() == 0:
    while open(f"/proc/{parent}/stat").read().split()[2] != "S":
        pass
    os._exit(0)
os.read(os.pipe()[0], 1)`
	ngtest.Equal(t, w.Must("fsbroker", "run", "--rw", ".", "--", "python3", "-c", script), "interrupted\n")
}

func TestEnginesGiveTheTerminalBack(t *testing.T) {
	ngtest.Need(t, "bash")
	inYards(t, func(t *testing.T, y yard) {
		// An interactive shell takes the terminal for its own group. If it stayed there, the read would fail.
		const script = `for shell in dash "bash --norc"; do [ "$("$@" $shell -ic 'tty; :' 2>&1)" = "$(tty)" ] || exit; done; read -r line; echo $line`
		master, wait := startOnTerminal(y.World, y.Command("bash", append([]string{"-c", script, "bash", "fsbroker"}, y.confined(nil)...)...))
		_, err := master.WriteString("typed\n")
		ngtest.Check(t, err)
		ngtest.Equal(t, wait(), ngtest.Result{Stdout: "typed\n"})
	})
}
