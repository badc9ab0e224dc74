package caller_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"nailgun/internal/ngtest"
)

var soak = flag.Bool("soak", false, "run the soak test at full size")

func TestSoakMixedContexts(t *testing.T) {
	ngtest.Slow(t)
	needRoot(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	const workers = 4
	calls := 150
	if *soak {
		calls = 2000
	}
	w := newWorld(t)
	w.Setenv("NAILGUN_WORKERS", fmt.Sprint(workers))
	wrappers := []string{"", "", "nice -n 3", "nice -n 5", "prlimit --fsize=5000000", "taskset -c 0", "setpriv --no-new-privs", "unshare -u"}
	for group := range 10 {
		wrappers = append(wrappers, fmt.Sprint("setpriv --groups ", 100+group))
	}
	const shown = ` sh -c 'echo $(nice; ulimit -f; id -G; grep -E "^(NoNewPrivs|Cpus_allowed_list)" /proc/self/status)'`
	want := map[string]ngtest.Result{}
	for _, wrapper := range wrappers {
		want[wrapper] = w.sh(wrapper + shown)
	}
	tools := []string{"", "", pythonTool + " run", pythonTool + " run", pythonTool + " run", javaTool + " run"}

	var next atomic.Int64
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() {
			for seed := next.Add(1); seed <= int64(calls) && !t.Failed(); seed = next.Add(1) {
				random := rand.New(rand.NewPCG(uint64(seed), 0))
				// The first contexts are the common ones.
				wrapper := wrappers[random.IntN(1+random.IntN(len(wrappers)))]
				line := wrapper + " ng " + tools[random.IntN(len(tools))] + shown
				if got := w.sh(line); got != want[wrapper] {
					t.Errorf("call %d, %s:\n got %+v\nwant %+v", seed, line, got, want[wrapper])
				}
			}
		})
	}
	callers.Wait()

	ngtest.Eventually(t, "at most nine servers run", func() bool { return len(w.LivingServers()) <= 9 })
	status := w.Status()
	t.Logf("%d calls, %d warm in the servers that are left: %d of %d, with %d workers", calls, w.warmCalls(), len(w.LivingServers()), len(w.StartedServers()), len(status.Workers))
	if len(status.Workers) > 9*workers || w.warmCalls() == 0 {
		t.Errorf("%+v", status)
	}
	// Each server holds a few descriptors of its own and for each worker, and none of a caller's.
	ngtest.Eventually(t, "no server holds what a call left", func() bool {
		for _, pid := range w.LivingServers() {
			if open, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid)); len(open) > 16+3*workers {
				return false
			}
		}
		return true
	})
	ngtest.Equal(t, strings.Contains(w.Read(w.Getenv("XDG_STATE_HOME")+"/nailgun/server.log"), "panic"), false)
}
