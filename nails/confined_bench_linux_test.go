package nails_test

import (
	"testing"

	"nailgun/internal/ngtest"
)

// BenchmarkConfinedBlack times a warm call with and without grants. Output to a pipe
// goes to a worker under mounts, and output to a file to one under the supervisor.
func BenchmarkConfinedBlack(b *testing.B) {
	ngtest.Need(b, "black")
	w := ngtest.NewSandboxWorld(b)
	w.Serve()
	w.Write("a.py", "x = 1\n")
	w.Must("nailgun", "add", "confined", "--no-link", "--rw", ".", "--", "black")
	for engine, redirect := range map[string]string{"mounts": "2>&1 | cat", "mounts-file": ">out 2>&1", "supervisor": "<a.py >out"} {
		warm := func(nail string) ngtest.Contender {
			call, before := w.Timed(nail, 0, "sh", "-c", "ng "+nail+" --check a.py "+redirect), w.Counts(nail).Warm
			ngtest.Eventually(b, nail+" runs warm", func() bool { return call.Run() > 0 && w.Counts(nail).Warm > before+20 })
			return call
		}
		plain, confined := warm("black"), warm("confined")
		b.Run(engine, func(b *testing.B) { ngtest.Race(b, plain, confined) })
	}
}
