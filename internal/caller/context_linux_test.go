package caller_test

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// contexts holds, for each part of a context, the shell words that run a command with that part changed.
var contexts = []struct {
	name, wrapper string
	root          bool
}{
	{"file size", "prlimit --fsize=4000000:4000000", false},
	{"soft limits", "prlimit --nofile=300: --core=1000: --stack=4000000:", false},
	{"priority", "nice -n 7", false},
	{"policy", "chrt --batch 0", false},
	{"affinity", "taskset -c 0", false},
	{"io priority", "ionice -c 3", false},
	{"signals", "env --ignore-signal=HUP,INT,TERM,USR1 --block-signal=ALRM,QUIT", false},
	{"no_new_privs", "setpriv --no-new-privs", false},
	{"seccomp", "python3 restrict.py no-rmdir", false},
	{"personality", "setarch -R", false},
	{"groups", "setpriv --groups 7,9", true},
	{"capabilities", "setpriv --bounding-set=-net_raw", true},
	{"namespaces", "unshare --mount --uts --ipc", true},
	{"higher priority", "nice -n -3", true},
	{"root directory", "./chrooted", true},
}

// chrooted runs a command in a root directory that holds all that the real one does, and a file more.
const chrooted = `#!/bin/sh
exec unshare --mount sh -ec '
mkdir -p root; mount -t tmpfs root root; touch root/inside
for entry in /bin /dev /etc /lib* /proc /sbin /sys /usr "${TMP:-/tmp}"; do
	if [ -L "$entry" ]; then cp -P "$entry" root; else mkdir -p "root$entry"; mount --rbind "$entry" "root$entry"; fi
done
exec unshare --root=root --wd="$PWD" "$@"' sh "$@"
`

// comparison runs each program bare and then through ng until that is warm, in one shell. It prints only what differs.
const comparison = `
warm() { nailgun status --json | awk '/"warm":/ { sum += $2 } END { print sum }'; }
sh context.sh >want; ng sh context.sh >got; diff want got
grep '^Sig[IB]' /proc/self/status >want; ng grep '^Sig[IB]' /proc/self/status >got; diff want got
for tool in "` + pythonTool + `" "` + javaTool + `"; do
	$tool context context.sh >want
	before=$(warm) deadline=$(($(date +%s) + 90)) # The Java host may have to be compiled.
	while [ "$(warm)" = "$before" ]; do
		[ $(date +%s) -lt $deadline ] || { echo "$tool was never warm"; nailgun status; break; }
		ng $tool context context.sh >got; diff want got || break
	done
done
`

func TestCallsHaveTheirCallersContext(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	for i, c := range contexts {
		if testing.Short() && i%5 != 2 {
			continue
		}
		for name, wrappers := range map[string][2]string{"first caller": {c.wrapper, ""}, "later caller": {"", c.wrapper}} {
			t.Run(c.name+" of the "+name, func(t *testing.T) {
				t.Parallel()
				if c.name == "signals" && ngtest.Raced {
					t.Skip("a build with cgo does not learn which signals were ignored")
				}
				newOne := newUserWorld
				if c.root {
					needRoot(t)
					newOne = newWorld
				}
				w := newOne(t)
				w.Setenv("TMP", os.TempDir())
				w.Write("chrooted", chrooted)
				w.Write("compare", comparison)
				ngtest.Equal(t, w.sh(wrappers[0]+" ng true"), ngtest.Result{})
				ngtest.Equal(t, w.sh(wrappers[1]+" sh -c 'sh context.sh; grep ^Sig[IB] /proc/self/status' >later; "+
					wrappers[0]+" sh -c 'sh context.sh; grep ^Sig[IB] /proc/self/status' >first; cmp -s first later").Code, 1)
				ngtest.Equal(t, w.sh(wrappers[1]+" bash compare"), ngtest.Result{})
			})
		}
	}
}

// The kernel shows neither what a seccomp filter does, nor that there is a Landlock domain.
func TestRestrictionsThatLookAlike(t *testing.T) {
	ngtest.Slow(t)
	ngtest.NeedSandbox(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	type restriction struct{ wrapper, mkdir string }
	plain, landlock := restriction{"setpriv --no-new-privs", "0\n"}, restriction{"python3 restrict.py landlock", "1\n"}
	for _, callers := range [][]restriction{
		{{"python3 restrict.py no-rmdir", "0\n"}, {"python3 restrict.py no-mkdir", "1\n"}},
		{plain, landlock, landlock}, // Each has a domain of its own.
		{landlock, landlock, plain},
	} {
		w := newUserWorld(t)
		w.Mkdir(w.Getenv("XDG_RUNTIME_DIR") + "/nailgun")
		w.Must("chmod", "700", w.Getenv("XDG_RUNTIME_DIR")+"/nailgun")
		w.Mkdir(w.Getenv("XDG_STATE_HOME") + "/nailgun")
		// It prints the exit code of mkdir, and succeeds in a warm call, which has another session.
		w.Write("try", "#!/bin/sh\nmkdir d$$ 2>/dev/null; echo $?; [ $(ps -o sid= -p $$) != $1 ]\n")
		for _, c := range callers {
			got := w.sh("exec " + c.wrapper + ` sh -c 'until ng ` + pythonTool + ` run ./try $(ps -o sid= -p $$); do :; done'`)
			if got.Code != 0 || got.Stdout == "" || strings.ReplaceAll(got.Stdout, c.mkdir, "") != "" {
				t.Fatalf("%q among %q: %+v\n%+v", c.wrapper, callers, got, w.Status())
			}
		}
	}
}

func TestFileSizeLimitOfAFirstCallerCutsNoLaterFile(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "black")
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	ngtest.Equal(t, w.sh("ulimit -f 8; ng true"), ngtest.Result{})
	w.untilWarm(func() {
		w.Write("big.py", strings.Repeat("x=1\n", 2500))
		w.Must("ng", "black", "-q", "big.py")
		ngtest.Equal(t, w.Read("big.py") == strings.Repeat("x = 1\n", 2500), true)
	})
}

func TestMountsAreTheCallers(t *testing.T) {
	ngtest.Slow(t)
	needRoot(t)
	ngtest.Need(t, "bwrap")
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newWorld(t)
	w.Mkdir("data")
	ngtest.Equal(t, w.sh("unshare -m sh -c 'mount -t tmpfs x data; echo inner >data/in; ng ng-cat data/in'").Stdout, "inner\n")
	w.Must("ng", "sh", "-c", "echo r >data/out")
	ngtest.Equal(t, w.Read("data/out"), "r\n")
	w.Must("nailgun", "stop")
	ngtest.Eventually(t, "every server has stopped", func() bool { return len(w.LivingServers()) == 0 })

	w.warmAsBare("NG " + pythonTool + " read data/out")
	for _, command := range []string{"touch f", pythonTool + " run touch f"} {
		ngtest.Fails(t, w.sameAsBare("bwrap --ro-bind / / --dev /dev --proc /proc NG "+command), 1, "Read-only")
	}
	ngtest.Contains(t, w.Counts("touch").Reason, "other namespaces")
	ngtest.Fails(t, w.sh("bwrap --bind / / --tmpfs $PWD/data ng ng-cat data/out"), 1, "no such file")

	// The directory that a path leads to is not always the one that a process is in.
	w.sameAsBare("mkdir gone; cd gone; rmdir ../gone; NG python3 ../tool.py run stat -c %h .")
	w.sameAsBare("unshare -m sh -c 'cd data; mount -t tmpfs x .; for i in 1 2 3 4; do NG python3 $OLDPWD/tool.py read out; done'")
}

// A caller that cannot see a nail's definition must not run the nail without its grants.
func TestHiddenDefinitionStillConfines(t *testing.T) {
	needRoot(t)
	ngtest.NeedSandbox(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newWorld(t)
	w.Define("cat", "ro = ['tool.py']")
	ngtest.Equal(t, w.Must("ng", "cat", "tool.py"), w.Read("tool.py"))
	for _, wrapper := range []string{"", "unshare -m "} {
		ngtest.Fails(t, w.sh(wrapper+"ng cat context.sh"), 1, "No such file")
	}
	got := w.sh(`unshare -m sh -c 'mount -t tmpfs x "$XDG_CONFIG_HOME"; ng cat context.sh; ng cat context.sh; ng cat context.sh'`)
	ngtest.Equal(t, got.Stdout, "")
	ngtest.Equal(t, strings.Count(got.Stderr, "is a confined nail"), 3)
}

func TestConfinedNailCannotReachAnotherContextsServer(t *testing.T) {
	ngtest.NeedSandbox(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	w.Must("sh", "-c", "ng true; setpriv --no-new-privs sh -c 'ng true; ng true'")
	ngtest.Equal(t, len(w.LivingServers()), 2)
	w.Define("jailed", fmt.Sprintf("command = ['sh', '-c']\nrw = [%q]\nro = [%q]", w.Root, ngtest.BinDir()))
	got := w.Run("ng", "jailed", `for s in "$XDG_RUNTIME_DIR"/nailgun/*.sock; do ng --nailgun-server=local:$s ng-version 2>/dev/null; echo $?; done`)
	ngtest.Equal(t, got.Stdout, "230\n230\n")
}

func TestOrdinaryCallersShareAWorker(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "make")
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	// As under systemd: started by hand, with SIGPIPE ignored and a low soft limit.
	w.StartServer(w.Command("sh", "-c", "trap '' PIPE; ulimit -Sn 1024; exec nailgun serve"))
	for _, tool := range warmTools {
		w.warmAsBare("NG " + tool + " context context.sh")
		workers := w.workerIDs()
		w.Write("Makefile", "all:\n\t@$(NG) "+strings.ReplaceAll(tool, "$CLASSES", "$(CLASSES)")+" nothing\n")
		for _, line := range []string{
			"setsid -w NG " + tool + " context context.sh",
			"ulimit -Sn 500; NG " + tool + " context context.sh",
			"trap '' PIPE; NG " + tool + " nothing",
			"SSH_CONNECTION=x TERM=vt100 NG " + tool + " nothing",
			"make -j4 NG=ng",
		} {
			before := w.warmCalls()
			if w.sameAsBare(line); w.warmCalls() == before || !slices.Equal(w.workerIDs(), workers) {
				t.Errorf("%s did not use a worker of %v: %+v", line, workers, w.Status())
			}
		}
	}
	ngtest.Equal(t, len(w.StartedServers()), 0)
}

func TestServerStepsDownForAWiderCaller(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	w.Must("taskset", "-c", "0", "nice", "-n", "19", "ng", "true")
	w.sameAsBare("NG sh context.sh")
	ngtest.AwaitExit(t, w.StartedServers()[0])
	ngtest.Equal(t, w.Must("ps", "-o", "ni=", "-p", strconv.Itoa(w.Status().PID)), w.Must("ps", "-o", "ni=", "-p", strconv.Itoa(os.Getpid())))
	ngtest.Equal(t, len(w.LivingServers()), 1)
}

func TestServersStayBounded(t *testing.T) {
	ngtest.Slow(t)
	needRoot(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newWorld(t)
	w.Must("ng", "true")
	for range 12 {
		w.Must("unshare", "-m", "ng", "true") // A context of one call gets no server.
	}
	ngtest.Equal(t, len(w.StartedServers()), 1)
	for group := range 12 {
		ngtest.Equal(t, w.Must("setpriv", "--groups", strconv.Itoa(100+group), "sh", "-c", "ng true; ng id -G"), fmt.Sprintln(0, 100+group))
	}
	ngtest.Equal(t, len(w.StartedServers()), 13)
	ngtest.Eventually(t, "nine servers are left", func() bool { return len(w.LivingServers()) == 9 })
	ngtest.Equal(t, len(w.Status().OtherServers), 8)
	w.Must("nailgun", "stop")
	ngtest.Eventually(t, "every server has stopped", func() bool { return len(w.LivingServers()) == 0 })
}

func TestClassNailsStayWithTheirServer(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	w.StartServer(w.Command("nailgun", "serve", "--classpath", w.Getenv("CLASSES")))
	w.Write("note", "read\n")
	ngtest.Equal(t, w.Must("nice", "ng", "Tool", "read", "note"), "read\n")
	ngtest.Equal(t, w.In(".", "XDG_RUNTIME_DIR="+w.Mkdir("other")).Must("ng", "Tool", "read", "note"), "read\n") // over TCP
	ngtest.Fails(t, w.Run("setpriv", "--no-new-privs", "ng", "Tool", "read", "note"), 126, "no_new_privs", "NAILGUN_SERVER")
}

func TestCallerThatCanStartNoServerRunsInPlace(t *testing.T) {
	needRoot(t)
	ngtest.Need(t, "bwrap")
	ngtest.NeedSandbox(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newWorld(t)
	ngtest.Fails(t, w.sameAsBare("bwrap --ro-bind / / --dev /dev NG touch f"), 1, "Read-only")
	w.Define("cat", "ro = ['tool.py']")
	ngtest.Fails(t, w.sh("XDG_RUNTIME_DIR=/nonexistent ng cat context.sh"), 1, "No such file")
	ngtest.Equal(t, len(w.StartedServers()), 0)
}

func TestServerDoesNotKeepAContainerAlive(t *testing.T) {
	ngtest.Slow(t)
	needRoot(t)
	ngtest.Need(t, "bwrap")
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newWorld(t)
	// The substitution ends when bubblewrap's first process does, and that waits for all its children.
	got := w.sh(`echo "$(bwrap --bind / / --dev /dev --unshare-pid --proc /proc sh -c 'ng echo in; sleep 0.5; ng ng-stats')"`)
	ngtest.Contains(t, got.Stdout, "in\n", "echo: 1/0")
}

func TestAliasesOutliveAWiderCaller(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	ngtest.Equal(t, w.sh("nice ng ng-alias hi ng-echo; ng true; ng true; ng hi there"), ngtest.Result{Stdout: "there\n"})
}
