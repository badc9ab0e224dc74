package server_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"nailgun/internal/ngtest"
	"nailgun/protocol/ngp"
)

var soak = flag.Bool("soak", false, "run the soak tests at full size")

// sized returns the size of a soak test: the full one with -soak.
func sized(short, full int) int {
	if *soak {
		return full
	}
	return short
}

// statusField reads a number, such as VmRSS in KiB, from a process's status in /proc.
func statusField(t testing.TB, pid int, name string) int {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	ngtest.Check(t, err)
	_, rest, _ := strings.Cut(string(status), "\n"+name+":")
	n, err := strconv.Atoi(strings.Fields(rest)[0])
	ngtest.Check(t, err)
	return n
}

func childrenOf(pid int) (children []int) {
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid))
	for _, list := range lists {
		text, _ := os.ReadFile(list)
		for _, field := range strings.Fields(string(text)) {
			child, _ := strconv.Atoi(field)
			children = append(children, child)
		}
	}
	return children
}

func descriptorsOf(pid int) int {
	entries, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	return len(entries)
}

// holdings notes what a server holds, and returns a function that waits until it holds no more than that.
func holdings(w *ngtest.World, s *ngtest.Server) (expectReleased func()) {
	w.Must("ng", "sh", "-c", "true") // The first followed program opens a socket that stays.
	goroutines, descriptors, children := 1<<30, 1<<30, len(childrenOf(s.PID))
	// The calls that ask are not quite over when they have answered, so the least counts.
	for range 10 {
		descriptors, goroutines = min(descriptors, descriptorsOf(s.PID)), min(goroutines, w.Status().Goroutines)
		time.Sleep(10 * time.Millisecond)
	}
	return func() {
		w.T.Helper()
		ngtest.Eventually(w.T, "descriptors, children and goroutines are back where they began", func() bool {
			return descriptorsOf(s.PID) <= descriptors && len(childrenOf(s.PID)) == children && w.Status().Goroutines <= goroutines
		})
	}
}

func TestSoakHeldCalls(t *testing.T) {
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, s *ngtest.Server) {
		calls := sized(300, 5000)
		var limit syscall.Rlimit
		ngtest.Check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
		// Such a call holds its connection, the caller's three descriptors, and a pipe.
		if most := (limit.Max - 100) / 6; w.Getenv("NAILGUN_PORT") == "" && most < uint64(calls) {
			calls = int(most)
			t.Logf("a limit of %d descriptors leaves room for %d calls only", limit.Max, calls)
		}
		w.Patience = 5 * ngtest.Patience
		expectReleased, before := holdings(w, s), statusField(t, s.PID, "VmRSS")
		stdin, hold, err := os.Pipe()
		ngtest.Check(t, err)
		defer stdin.Close()
		output, err := os.Create(w.Path("output"))
		ngtest.Check(t, err)
		defer output.Close()
		var clients sync.WaitGroup
		for range calls {
			clients.Go(func() {
				if status, err := call(w, &ngp.Request{Command: "ng-cat", Env: w.Env, Stdin: stdin, Stdout: output, Stderr: output}); err != nil || status.Code != 0 {
					t.Errorf("%v, %v", status, err)
				}
			})
		}
		ngtest.Eventually(t, "all calls run", func() bool { return w.Counts("ng-cat").Running == calls || t.Failed() })
		ngtest.Equal(t, w.Must("ng", "echo", "still"), "still\n")
		each := (statusField(t, s.PID, "VmRSS") - before) / calls
		t.Logf("%d calls take %d KiB each", calls, each)
		if each > 100 && !ngtest.Raced {
			t.Error("that is more than 100 KiB")
		}
		ngtest.Check(t, hold.Close())
		clients.Wait()
		expectReleased()
	})
}

func TestSoakIdleServer(t *testing.T) {
	w := ngtest.NewWorld(t)
	s := w.Serve()
	w.Must("ng", "true")
	ticks := func() string {
		stat := w.Read(fmt.Sprintf("/proc/%d/stat", s.PID))
		return fmt.Sprint(strings.Fields(stat[strings.LastIndexByte(stat, ')'):])[12:14])
	}
	ngtest.Eventually(t, "the server uses no CPU", func() bool {
		before := ticks()
		time.Sleep(time.Duration(sized(1, 20)) * time.Second)
		return ticks() == before
	})
	memory := statusField(t, s.PID, "VmRSS") >> 10
	t.Logf("an idle server takes %d MiB", memory)
	if memory >= 20 && !ngtest.Raced {
		t.Error("that is not under 20 MiB")
	}
}

func TestSoakStreaming(t *testing.T) {
	ngtest.Slow(t)
	if ngtest.Raced {
		t.Skip("the race detector's memory would be measured")
	}
	w := ngtest.NewWorld(t)
	s := w.ServeTCP()
	w.Patience = 5 * ngtest.Patience
	peak := func(size int) int {
		for _, nail := range []string{"ng-cat", "cat"} {
			ngtest.Equal(t, w.Must("sh", "-c", fmt.Sprintf("head -c %d /dev/zero | ng %s | wc -c", size, nail)), fmt.Sprintln(size))
		}
		return statusField(t, s.PID, "VmHWM") >> 10
	}
	size := sized(32<<20, 1<<30)
	first, second := peak(size), peak(10*size)
	t.Logf("the server's peak is %d MiB after %d MiB, and %d MiB after ten times as much", first, size>>20, second)
	// The garbage collector lets the heap swing by a few MiB.
	if second > first+16 {
		t.Error("memory grows with the stream")
	}
}
