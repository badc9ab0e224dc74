package caller

import (
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"nailgun/internal/procfs"

	"golang.org/x/sys/unix"
)

func TestOnlyCgroupsWithALimitCount(t *testing.T) {
	mount := t.TempDir()
	for name, text := range map[string]string{
		"user/terminal/memory.max": "max", "user/terminal/cpu.max": "max 100000", "user/terminal/pids.max": "4000",
		"user/few/pids.max": "20", "user/small/memory.max": "1000000", "user/small/inner/memory.max": "max", "user/slow/cpu.max": "5000 100000",
		"memory/free/memory.limit_in_bytes": "9223372036854771712", "memory/small/memory.limit_in_bytes": "1000000",
		"cpu,cpuacct/free/cpu.cfs_quota_us": "-1", "cpu,cpuacct/slow/cpu.cfs_quota_us": "5000",
	} {
		path := filepath.Join(mount, name)
		if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(text+"\n"), 0o600) != nil {
			t.Fatal("cannot write", path)
		}
	}
	for membership, want := range map[string]string{
		"0::/user/terminal\n": "", "0::/user/editor\n": "", "0::/\n": "",
		"0::/user/few\n": "/user/few;", "0::/user/small/inner\n": "/user/small;", "0::/user/slow\n": "/user/slow;", "0::/../other\n": "/../other;",
		"4:memory:/free\n2:cpu,cpuacct:/free\n1:name=systemd:/x\n": "",
		"4:memory:/small\n2:cpu,cpuacct:/slow\n":                   "memory/small;cpu,cpuacct/slow;",
	} {
		if got := limitingCgroups(mount, membership); got != want {
			t.Errorf("%q gives %q, want %q", membership, got, want)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add(Answer{Action: Execute, Path: "/bin/\xff", Args: []string{"", "a\x00"}, Confined: true, Repeats: 2}.Encode())
	f.Add("\xff\xff\xff\xff")
	f.Fuzz(func(t *testing.T, data string) {
		first, err := DecodeAnswer(data)
		if err != nil {
			return
		}
		if second, err := DecodeAnswer(first.Encode()); err != nil || !reflect.DeepEqual(first, second) {
			t.Errorf("%+v came back as %+v, %v", first, second, err)
		}
	})
}

func FuzzAnnouncement(f *testing.F) {
	f.Add("in-place,tty,fd=63,fd=1,later")
	f.Fuzz(func(t *testing.T, text string) {
		first, _ := ParseAnnouncement(strings.Split(text, ","))
		if !first.Unusual && slices.ContainsFunc(first.Descriptors, func(fd int) bool { return fd < 3 }) {
			t.Errorf("%q would replace a standard stream", text)
		}
		if second, made := ParseAnnouncement(first.Words()); !made || !reflect.DeepEqual(first, second) {
			t.Errorf("%+v came back as %+v", first, second)
		}
	})
}

func TestMaskOfASignalHandlerIsNotTakenForTheCallers(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var all, before unix.Sigset_t
	all.Val[0] = ^uint64(0)
	if err := unix.PthreadSigmask(unix.SIG_SETMASK, &all, &before); err != nil {
		t.Fatal(err)
	}
	thread := procfs.Process{ID: procfs.ID{PID: unix.Gettid()}}
	_, inHandler := new(Context).Read(thread)
	restoreErr := unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil)
	after, err := new(Context).Read(thread)
	if inHandler == nil || restoreErr != nil || err != nil || after.Attributes.Blocked != before.Val[0] {
		t.Errorf("with all blocked: %v; afterwards: %v, %v, %+v", inHandler, restoreErr, err, after)
	}
}
