package procfs

import (
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// A process chooses its own name, which stands unquoted before all else in its stat and status.
func FuzzProcessName(f *testing.F) {
	for _, name := range []string{") T 1 1 1 1 1", "\nUmask:\t0777\n", "\nPPid:\t1", "\xff(", ""} {
		f.Add(name)
	}
	want, _ := Self.Process()
	umask, found := Self.Status().Number("Umask", 8)
	if want.PID != os.Getpid() || want.Parent != os.Getppid() || !found {
		f.Fatalf("this process is %+v, and its umask was found: %v", want, found)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if err := os.WriteFile(Self.Path("comm"), []byte(name), 0); err != nil {
			t.Fatal(err)
		}
		got, _ := Self.Process()
		gotUmask, _ := Self.Status().Number("Umask", 8)
		if got.ID != want.ID || got.Parent != want.Parent || got.Group != want.Group || got.State == Stopped || gotUmask != umask {
			t.Errorf("under the name %q: got %+v and umask %o, want %+v and %o", name, got, gotUmask, want, umask)
		}
	})
}

func FuzzStat(f *testing.F) {
	f.Add(Self.Read("stat"))
	f.Add("7 (cut) S 1")
	f.Fuzz(func(t *testing.T, stat string) {
		if process, ok := parseStat(stat); ok == (process == Process{}) {
			t.Errorf("%q gives %+v and %v", stat, process, ok)
		}
	})
}

func TestFields(t *testing.T) {
	const text = Fields("pos:\t12\nflags:\t0100002\nNSpid:\t4711\t2\nPss_Anon:    5 kB\nPss:      7 kB\n")
	flags, _ := text.Number("flags", 8)
	_, found := text.Number("missing", 10)
	if text.Text("pos") != "12" || flags != 0o100002 || found || text.Innermost("NSpid") != 2 || text.Bytes("Pss") != 7<<10 {
		t.Errorf("misread %q", text)
	}
}

func TestAChildIsSeenUntilItIsReaped(t *testing.T) {
	args := []string{"sh", "-c", "echo; read line", "", "\xff", strings.Repeat("long ", 3000)}
	child := exec.Command(args[0], args[1:]...)
	stdin, _ := child.StdinPipe()
	stdout, _ := child.StdoutPipe()
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	if _, err := stdout.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	pid := child.Process.Pid
	if got := Of(pid).Args(); !slices.Equal(got, args) {
		t.Errorf("its arguments are %.80q", got)
	}
	if fds, err := Of(pid).Descriptors(); err != nil || !slices.Contains(fds, 2) {
		t.Errorf("its descriptors are %v, %v", fds, err)
	}
	if !slices.Contains(Processes(), pid) || !slices.Contains(Self.Children(), pid) {
		t.Errorf("%d is not listed; the children are %v", pid, Self.Children())
	}
	process, _ := Of(pid).Process()
	if line := slices.Collect(process.Ancestry()); len(line) < 2 || line[0].PID != pid || line[1].PID != os.Getpid() {
		t.Errorf("its ancestry is %+v", line)
	}
	_ = stdin.Close()
	_ = child.Wait()
	if now, seen := Of(pid).Process(); seen && now.ID == process.ID {
		t.Error("it is still seen")
	}
}

func TestIdleTimeIsThatOfAllProcessors(t *testing.T) {
	before, _ := IdleTime()
	// The fourth number of the first line is the same figure, in steps.
	steps, _ := strconv.Atoi(strings.Fields(ReadFile("/proc/stat"))[4])
	after, isKnown := IdleTime()
	if want := time.Duration(steps) * IdleTimeStep; !isKnown || want < before-time.Second || want > after+time.Second {
		t.Errorf("got %v and then %v, want about %v", before, after, want)
	}
}
