package server_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"nailgun/internal/ngtest"
	"nailgun/protocol/ngp"
)

// Each of these programs takes an exit code, a file and the name of a mount namespace. It prints $ID, whether it sees
// the file, whether it is in the namespace, how often it has run in its process, and then its input.
const (
	reportShell = `test -e "$2" && sees=true; test "$(readlink /proc/self/ns/mnt)" = "$3" && same=true
echo $ID ${sees:-false} ${same:-false} 1; cat; exit $1`
	reportPython = `import json, os, sys
json.runs = getattr(json, "runs", 0) + 1
facts = os.path.exists(sys.argv[2]), os.readlink("/proc/self/ns/mnt") == sys.argv[3], json.runs
print(os.environ["ID"], *map(json.dumps, facts), flush=True)
sys.stdout.buffer.write(sys.stdin.buffer.read())
sys.exit(int(sys.argv[1]))`
	reportJava = `import java.nio.file.*;
		public class Report { static int runs; public static void main(String[] a) throws Exception {
			boolean same = Files.readSymbolicLink(Path.of("/proc/self/ns/mnt")).toString().equals(a[2]);
			System.out.println(System.getenv("ID") + " " + Files.exists(Path.of(a[1])) + " " + same + " " + ++runs);
			System.in.transferTo(System.out);
			System.exit(Integer.parseInt(a[0])); } }`
)

// A reporter is a nail that runs one of those programs.
type reporter struct {
	runtime, engine string
	perThousand     int // its share of the calls
	// alone keeps the calls of a Java nail apart, since each that overlaps another would start a JVM.
	alone sync.Mutex
}

func (r *reporter) name() string { return r.runtime + "-" + r.engine }

// A mix makes calls of every kind to one server.
type mix struct {
	*ngtest.World
	reporters                []*reporter
	noise, secret, namespace string
}

func (m *mix) defineReporters() {
	w := m.World
	ngtest.NeedSandbox(w.T)
	ngtest.Need(w.T, systemPython, "javac", "unshare")
	if w.Run("unshare", "-rmpf", "--mount-proc", "true").Code != 0 {
		ngtest.Missing(w.T, "user namespaces")
	}
	namespace, err := os.Readlink("/proc/self/ns/mnt")
	ngtest.Check(w.T, err)
	m.secret, m.namespace = w.Write(w.Root+"/secret", ""), namespace
	w.Write("report.sh", reportShell)
	w.Write("report.py", reportPython)
	w.Must("javac", w.Write("Report.java", reportJava))
	// A small heap fills early, so that the JVM's size then stays put.
	commands := map[string]string{"shell": "'sh', 'report.sh'", "python": "'" + systemPython + "', 'report.py'", "java": "'java', '-Xmx32m', 'Report'"}
	// Only the supervisor can hide a name in a grant.
	grants := map[string]string{"mounts": "ro = ['.']", "supervisor": "ro = ['.']\nhide = ['unseen']"}
	for _, runtime := range []string{"shell", "python", "java"} {
		for _, engine := range []string{"none", "mounts", "supervisor"} {
			r := &reporter{runtime: runtime, engine: engine, perThousand: 1}
			if engine == "none" && runtime != "shell" {
				r.perThousand = 10
			}
			w.Define(r.name(), "command = ["+commands[runtime]+"]\n"+grants[engine])
			m.reporters = append(m.reporters, r)
		}
	}
}

// warmUp calls each Python and Java nail until a call is warm.
func (m *mix) warmUp() {
	for _, r := range m.reporters {
		ngtest.Eventually(m.T, r.name()+" runs warm", func() bool {
			m.call(0, r)
			return r.runtime == "shell" || m.Counts(r.name()).Warm > 0 || m.T.Failed()
		})
	}
}

// choose returns the reporter that a seed stands for, or nil. Each has its exact share of any 1,000 seeds in a row.
func (m *mix) choose(seed int) *reporter {
	const stride = 387 // has no factor in common with 1,000
	number := seed * stride % 1000
	for _, r := range m.reporters {
		if number -= r.perThousand; number < 0 {
			return r
		}
	}
	return nil
}

// call calls a reporter, or without one a bundled nail or a small program, and checks the result.
func (m *mix) call(seed int, r *reporter) {
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	id, code := strconv.Itoa(seed), random.IntN(100)
	input := id + m.noise[:random.IntN(1<<random.IntN(1+random.IntN(19)))]
	var words []string
	var want ngtest.Result
	switch kind := random.IntN(1000); {
	case r != nil:
		words = []string{r.name(), strconv.Itoa(code), m.secret, m.namespace}
		want = ngtest.Result{Stdout: fmt.Sprintln(id, r.engine == "none", r.engine != "mounts", 1) + input, Code: code}
		if r.runtime == "java" {
			r.alone.Lock()
			defer r.alone.Unlock()
		}
	case kind < 300:
		words, want = []string{"ng-echo", id}, ngtest.Result{Stdout: id + "\n"}
	case kind < 550:
		words, want = []string{"ng-cat"}, ngtest.Result{Stdout: input}
	case kind < 700:
		words, want = []string{"ng-hash", "sha256"}, ngtest.Result{Stdout: fmt.Sprintf("%x  -\n", sha256.Sum256([]byte(input)))}
	case kind < 850:
		words, want = []string{"ng-exit", strconv.Itoa(code)}, ngtest.Result{Code: code}
	case kind < 998:
		words, want = []string{"ng-env"}, ngtest.Result{Stdout: "ID=" + id + "\n"}
	case kind < 999:
		words, want = []string{"cat"}, ngtest.Result{Stdout: input}
	default:
		words, want = []string{"sh", "-c", "echo $ID >&2; exit " + strconv.Itoa(code)}, ngtest.Result{Stderr: id + "\n", Code: code}
	}

	var stdout, stderr strings.Builder
	request := &ngp.Request{Command: words[0], Args: words[1:], Env: []string{"ID=" + id}, Stdin: strings.NewReader(input), Stdout: &stdout, Stderr: &stderr}
	finish := func() {}
	if random.IntN(4) == 0 || r != nil && random.IntN(2) == 0 {
		finish = throughPipes(m.T, request)
	}
	status, err := call(m.World, request)
	finish()
	if got := ngtest.WithoutHint(ngtest.Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: status.Code}); got != want || err != nil {
		m.T.Errorf("call %d, %q: got %.200q, %.200q, code %d, %v", seed, words, got.Stdout, got.Stderr, got.Code, err)
	}
}

// calls makes those of a range of seeds, 16 at a time.
func (m *mix) calls(from, to int) {
	var made atomic.Int64
	var clients sync.WaitGroup
	for range 16 {
		clients.Go(func() {
			for seed := from + int(made.Add(1)) - 1; seed < to && !m.T.Failed(); seed = from + int(made.Add(1)) - 1 {
				m.call(seed, m.choose(seed))
			}
		})
	}
	clients.Wait()
}

// throughPipes makes a request's streams files, which a client passes on a Unix socket.
func throughPipes(t testing.TB, request *ngp.Request) (finish func()) {
	var copies sync.WaitGroup
	var ends [3][2]*os.File
	for fd, to := range []io.Writer{nil, request.Stdout, request.Stderr} {
		r, w, err := os.Pipe()
		if err != nil {
			t.Error(err)
		}
		// Fd makes the end that is passed on block, as a shell's would.
		if from := request.Stdin; fd == 0 {
			r.Fd()
			copies.Go(func() { _, _ = io.Copy(w, from); _ = w.Close() })
		} else {
			w.Fd()
			copies.Go(func() { _, _ = io.Copy(to, r); _ = r.Close() })
		}
		ends[fd] = [2]*os.File{r, w}
	}
	request.Stdin, request.Stdout, request.Stderr = ends[0][0], ends[1][1], ends[2][1]
	return func() {
		_, _, _ = ends[0][0].Close(), ends[1][1].Close(), ends[2][1].Close()
		copies.Wait()
	}
}

// A usage is what a process and its descendants hold. Its memory is in MiB.
type usage struct{ processes, descriptors, memory int }

func usageOf(pid int) usage {
	statm, _ := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	var size, resident int
	_, _ = fmt.Sscan(string(statm), &size, &resident)
	u := usage{1, descriptorsOf(pid), resident * os.Getpagesize() >> 20}
	for _, child := range childrenOf(pid) {
		more := usageOf(child)
		u = usage{u.processes + more.processes, u.descriptors + more.descriptors, u.memory + more.memory}
	}
	return u
}

// steady notes what the server and its workers hold, and returns a function that expects the same processes to hold no more.
func (m *mix) steady(s *ngtest.Server) (expectSteady func()) {
	measure := func() (server usage, goroutines int, workers map[int]usage) {
		time.Sleep(5 * time.Second) // Workers tidy up after their callers have gone.
		workers = map[int]usage{}
		for _, child := range childrenOf(s.PID) {
			workers[child] = usageOf(child)
		}
		server = usage{1 + len(workers), descriptorsOf(s.PID), statusField(m.T, s.PID, "VmRSS") >> 10}
		return server, m.Status().Goroutines, workers
	}
	// A sandbox keeps a few descriptors for the processes that it has seen last, and the size of a heap swings.
	compare := func(who string, then, now, slack usage) {
		m.T.Logf("%s went from %+v to %+v", who, then, now)
		if now.processes > then.processes || now.descriptors > then.descriptors+slack.descriptors || now.memory > then.memory+slack.memory {
			m.T.Errorf("%s has grown", who)
		}
	}
	firstServer, firstGoroutines, firstWorkers := measure()
	return func() {
		server, goroutines, workers := measure()
		compare("the server", firstServer, server, usage{memory: 16})
		if m.T.Logf("its goroutines went from %d to %d", firstGoroutines, goroutines); goroutines > firstGoroutines {
			m.T.Error("that is more")
		}
		for _, child := range slices.Sorted(maps.Keys(workers)) {
			compare(fmt.Sprint("worker ", child), firstWorkers[child], workers[child], usage{descriptors: 4, memory: 64})
		}
	}
}

// killChildren goes on until it is cancelled, since a server may start a worker again that died as it started.
func killChildren(ctx context.Context, pid int) {
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		for _, child := range childrenOf(pid) {
			_ = syscall.Kill(child, syscall.SIGKILL)
		}
	}
}

func TestSoakMixedCalls(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.AsOrdinaryUser(t) { // Root's nails never run under mounts.
		return
	}
	// Each client's buffer is large. With a tiny heap, this process would spend half the time on page faults.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(256 << 20))
	cache := t.TempDir() // The Java host is compiled once.
	for _, transport := range []string{"unix", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			w := ngtest.NewWorld(t)
			w.Setenv("XDG_CACHE_HOME", cache)
			s := map[string]func(...string) *ngtest.Server{"unix": w.Serve, "tcp": w.ServeTCP}[transport]()
			m, expectReleased := &mix{World: w, noise: ngtest.RandomBytes(1 << 18)}, holdings(w, s)
			if *soak || transport == "unix" { // Starting the workers is most of a short run.
				m.defineReporters()
			}
			if m.warmUp(); *soak {
				m.calls(0, 100_000)
				expectSteady := m.steady(s)
				m.calls(100_000, 500_000)
				expectSteady()
			} else {
				m.calls(0, 1000)
			}
			for _, r := range m.reporters {
				counts := w.Counts(r.name())
				t.Logf("%s: %d warm calls, %d cold", r.name(), counts.Warm, counts.Cold)
				if *soak && r.runtime != "shell" && ngtest.NotWarm(counts) > counts.Warm/10 {
					t.Errorf("that is too many cold ones, the last because %s", counts.Reason)
				}
			}
			go killChildren(t.Context(), s.PID)
			expectReleased()
		})
	}
}
