package caller

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nailgun/internal/procfs"
)

func FuzzAttributes(f *testing.F) {
	f.Add(Attributes{Nice: -3, Policy: policyIdle, Ignored: 1 << 63, Limits: [limitCount]Limit{limitFiles: {1024, 4096}}}.String())
	f.Add("00")
	f.Fuzz(func(t *testing.T, text string) {
		a, err := ParseAttributes(text)
		if err != nil {
			return
		}
		if !strings.HasPrefix(strings.ToLower(text), a.String()) {
			t.Errorf("%q came back as %q", text, a)
		}
		if !a.Covers(a.ForWorker()) {
			t.Errorf("%+v could not start a worker for itself", a)
		}
	})
}

// A process chooses its own name, which stands unquoted before all else in its stat and status.
func FuzzProcessName(f *testing.F) {
	for _, name := range []string{") T 1 1 1 1 1", "\nUid:\t1", "\nSigIgn:\t1\n", "\xff(", ""} {
		f.Add(name)
	}
	want, err := Own()
	if err != nil {
		f.Fatal(err)
	}
	original := strings.TrimSuffix(procfs.Self.Read("comm"), "\n")
	f.Fuzz(func(t *testing.T, name string) {
		if err := os.WriteFile("/proc/self/comm", []byte(name), 0); err != nil {
			t.Fatal(err)
		}
		defer os.WriteFile("/proc/self/comm", []byte(original), 0) //nolint:errcheck // it has just worked
		got, err := Own()
		if err != nil || got.Identity != want.Identity || got.Attributes.Ignored != want.Attributes.Ignored ||
			got.Process.ID != want.Process.ID || got.Process.Group != want.Process.Group || got.Process.State == procfs.Stopped {
			t.Errorf("under the name %q:\n got %+v, %v\nwant %+v", name, got, err, want)
		}
	})
}

func FuzzCgroups(f *testing.F) {
	f.Add("0::/free/leaf\n", "max\n")
	f.Add("4:memory:/free\n3:cpu,cpuacct:/\n0::/../outside\n", "1048576\n")
	mount := f.TempDir()
	if err := os.Mkdir(mount+"/limited", 0o700); err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, membership, limit string) {
		if err := os.WriteFile(filepath.Join(mount, "limited", "memory.max"), []byte(limit), 0o600); err != nil {
			t.Fatal(err)
		}
		// Whatever the other lines hold, they neither hide a limit nor make one up.
		want := limitingCgroups(mount, membership+"\n")
		if limit = strings.TrimSpace(limit); limit != "" && !strings.HasPrefix(limit, "max") {
			want += "/limited;"
		}
		if got := limitingCgroups(mount, membership+"\n0::/limited/leaf\n"); got != want {
			t.Errorf("%q with the limit %q: got %q, want %q", membership, limit, got, want)
		}
	})
}
