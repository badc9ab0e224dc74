package quick_test

import (
	"encoding/binary"
	"encoding/hex"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/internal/ngtest"
	"nailgun/internal/procfs"
)

func TestMain(m *testing.M) { ngtest.Main(m) }

func newWorld(t *testing.T) *ngtest.World {
	if ngtest.Raced {
		t.Skip("the race detector needs cgo, and with that every call starts the runtime")
	}
	w := ngtest.NewUserWorld(t)
	w.ServePerUser()
	return w
}

// startsRuntime makes a call, and reports whether ng has run the init functions of its packages.
func startsRuntime(w *ngtest.World, words ...string) (ngtest.Result, bool) {
	got := w.In(".", "GODEBUG=inittrace=1").Run(words[0], words[1:]...)
	return got, strings.Contains(got.Stderr, "init nailgun/")
}

// This fails if a release of Go no longer calls the hook, or no longer lets Go code run in it.
func TestUsualCallStartsNoRuntime(t *testing.T) {
	w := newWorld(t)
	w.Must("ln", "-s", ngtest.BinDir()+"/nailgun", "ng-exit")
	for _, words := range [][]string{{"ng", "ng-exit", "203"}, {"./ng-exit", "203"}} {
		// On a busy machine a call can outlast the patience of this path.
		ngtest.Eventually(t, "a call starts no runtime", func() bool {
			got, started := startsRuntime(w, words...)
			ngtest.Equal(t, got.Code, 203)
			return !started
		})
	}
}

func TestUnusualCallsAreLeftToTheClient(t *testing.T) {
	w := newWorld(t)
	for _, line := range []string{
		"ng ng-exit 3 --nailgun-stdin per-chunk", "NAILGUN_STDIN=per-chunk ng ng-exit 3", "ng ng-exit 3 <&-", "trap '' HUP; ng ng-exit 3",
		"ulimit -n 100; ng ng-exit 3", "A=$(head -c 100000 /dev/zero | tr '\\0' a); A=$A B=$A ng ng-exit 3", "ng sh -c 'exit 3'",
	} {
		if got, started := startsRuntime(w, "sh", "-c", line); got.Code != 3 || !started {
			t.Errorf("%s: exit code %d, and the runtime started: %v", line, got.Code, started)
		}
	}
}

// sentRequest returns the chunks that an ng sends, as strace shows them. The words of the announcement are sorted.
func sentRequest(w *ngtest.World, line string) (chunks []string) {
	w.Must("sh", "-c", strings.Replace(line, "NG", "strace -f -qq -xx -s 100000 -e trace=sendmsg -o trace ng", 1))
	var data []byte
	for _, match := range regexp.MustCompile(`iov_base="(.*?)"`).FindAllStringSubmatch(w.Read("trace"), -1) {
		part, err := hex.DecodeString(strings.ReplaceAll(match[1], `\x`, ""))
		ngtest.Check(w.T, err)
		data = append(data, part...)
	}
	for len(data) > 0 {
		end := 5 + binary.BigEndian.Uint32(data)
		words := strings.Split(string(data[4:end]), ",")
		slices.Sort(words)
		chunks, data = append(chunks, regexp.MustCompile(`GROUP=\d+`).ReplaceAllString(strings.Join(words, ","), "GROUP")), data[end:]
	}
	return chunks
}

func TestBothPathsSendOneRequest(t *testing.T) {
	ngtest.Need(t, "strace")
	w := newWorld(t)
	for _, line := range []string{"NG ng-exit 0", "umask 027; NG ng-exit 0 2>&1 <. 5</dev/null 9>out", "A=$(printf '\\377') NG ng-echo '' \"$(printf '\\377')\" 0>out"} {
		quick, usual := sentRequest(w, line), sentRequest(w, strings.Replace(line, "NG", "NG --nailgun-stdin per-chunk", 1))
		text, volatile := strings.Join(quick, "\n"), regexp.MustCompile(`,volatile[:0-9a-f]+`)
		if !volatile.MatchString(text) {
			t.Errorf("%s did not take the quick path", line)
		}
		ngtest.Equal(t, volatile.ReplaceAllString(text, ""), strings.Join(usual, "\n"))
	}
}

// signalAtStep lets a call make a number of system calls on its first thread, and then sends it SIGTERM. It
// reports whether the program was waiting by then, and whether the client had taken the call over.
func signalAtStep(w *ngtest.World, steps int) (got ngtest.Result, wasWaiting, isOver bool) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	w.Write("runs", "")
	cmd := w.Command("ng", "python3", "wait.py")
	attributes := *cmd.SysProcAttr
	attributes.Ptrace, cmd.SysProcAttr = true, &attributes
	wait := w.Start(cmd)
	pid := cmd.Process.Pid
	var status syscall.WaitStatus
	advance := func() {
		_, err := syscall.Wait4(pid, &status, syscall.WALL, nil)
		ngtest.Check(w.T, err)
	}
	advance()
	for stops := 0; stops < 2*steps && !isOver; stops++ {
		ngtest.Check(w.T, syscall.PtraceSyscall(pid, 0))
		advance()
		switch call := strings.Fields(procfs.Of(pid).Read("syscall")); {
		case call[0] == strconv.Itoa(unix.SYS_PPOLL) && !wasWaiting:
			ngtest.Eventually(w.T, "the program waits", func() bool { return w.Read("runs") != "" })
			wasWaiting = true
		case call[0] == strconv.Itoa(unix.SYS_PRCTL) && call[1] == "0x"+strconv.FormatInt(unix.PR_SET_PTRACER, 16):
			isOver = wasWaiting
		}
	}
	ngtest.Check(w.T, syscall.Kill(pid, syscall.SIGTERM))
	ngtest.Check(w.T, syscall.PtraceDetach(pid))
	return wait(), wasWaiting, isOver
}

func TestSignalAtEachStepOfTheHandOver(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "python3")
	w := newWorld(t)
	w.Write("wait.py", `import os, signal, sys, time
if len(sys.argv) == 1:
    signal.signal(signal.SIGTERM, lambda *_: os._exit(7))
    os.write(os.open("runs", os.O_WRONLY | os.O_APPEND), b"x")
    while True:
        time.sleep(0.005)
`)
	ngtest.Eventually(t, "a call is warm", func() bool {
		w.Must("ng", "python3", "wait.py", "no")
		return w.Counts("python3").Warm > 0
	})
	const signalsRead = 64 // The hook begins by reading each signal's action.
	for steps, isOver := signalsRead, false; !isOver; steps++ {
		var got ngtest.Result
		var wasWaiting bool
		got, wasWaiting, isOver = signalAtStep(w, steps)
		runs, _ := os.ReadFile(w.Path("runs"))
		isHandled, isKilled := got == ngtest.Result{Code: 7}, got == ngtest.Result{Code: -int(syscall.SIGTERM)}
		if !isHandled && (wasWaiting || !isKilled) || isHandled != (string(runs) == "x") {
			t.Fatalf("after %d system calls: %+v, and the program ran %d times", steps, got, len(runs))
		}
		if wasWaiting { // The runtime makes some hundreds, most of them alike.
			steps += 3
		}
	}
}
