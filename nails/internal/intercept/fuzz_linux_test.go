package intercept

import (
	"os"
	"slices"
	"strings"
	"testing"
)

// A script chooses its name, its arguments and its variables, and all are read from /proc.
func FuzzProcFiles(f *testing.F) {
	f.Add("\nUmask:\t0777\n", "java\x00\x00\xff")
	umask := func(t testing.TB, name string) uint64 {
		if err := os.WriteFile("/proc/self/comm", []byte(name), 0); err != nil {
			t.Fatal(err)
		}
		status, _ := os.ReadFile(procPath(os.Getpid(), "status"))
		mask, err := statusField(status, "Umask", 8)
		if err != nil {
			t.Fatalf("under the name %q: %v", name, err)
		}
		return mask
	}
	want := umask(f, "plain")
	f.Fuzz(func(t *testing.T, name, list string) {
		if got := umask(t, name); got != want {
			t.Errorf("under the name %q, the umask is %o", name, got)
		}
		if got := splitNul([]byte(list + "\x00")); !slices.Equal(got, strings.Split(list, "\x00")) {
			t.Errorf("%q became %q", list, got)
		}
	})
}
