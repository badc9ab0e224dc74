package caller_test

import (
	"testing"

	"nailgun/internal/ngtest"
)

// servedWithoutAddress returns a world whose ng finds a server of this build on the per-user socket, and never tries a port.
func servedWithoutAddress(b *testing.B, binDir string) world {
	w := newWorld(b)
	w.Setenv("PATH", binDir+":"+w.Getenv("PATH"))
	w.ServePerUser()
	return w
}

// BenchmarkInPlace shows what ng adds to a command that it executes itself.
func BenchmarkInPlace(b *testing.B) {
	w := servedWithoutAddress(b, ngtest.BinDir())
	ngtest.Race(b, w.Timed("inplace", 0, "ng", "true"), w.Timed("bundled", 0, "ng", "ng-exit", "0"), w.Timed("bare", 0, "true"))
}

// BenchmarkContext shows what a call pays for having its caller's context, beside one that is given an address.
func BenchmarkContext(b *testing.B) {
	w, released := servedWithoutAddress(b, ngtest.BinDir()), servedWithoutAddress(b, ngtest.ReleasedBinDir(b, ngtest.Releases[len(ngtest.Releases)-1]))
	given := w.In(".", "NAILGUN_SERVER=local:"+w.Getenv("XDG_RUNTIME_DIR")+"/nailgun/ng.sock")
	for name, words := range map[string][]string{
		"bundled": {"ng", "ng-exit", "0"},
		"python":  {"ng", "python3", "tool.py", "nothing"},
		"java":    {"ng", "java", "-cp", w.Getenv("CLASSES"), "Tool", "nothing"},
	} {
		b.Run(name, func(b *testing.B) {
			ngtest.Race(b, ngtest.Warmed(w.Timed("context", 0, words...), 100), ngtest.Warmed(given.Timed("address", 0, words...), 100),
				ngtest.Warmed(released.Timed("released", 0, words...), 100))
		})
	}
}
