package hosttest_test

import (
	"strings"
	"testing"

	"nailgun/internal/ngtest"
	"nailgun/nails/internal/warm/hosttest"
)

func TestMain(m *testing.M) { ngtest.Main(m) }

var subjects = []hosttest.Subject{
	{Runtime: "Python", Install: func(w *ngtest.World, dir, version string) []string {
		ngtest.Need(w.T, "python3")
		w.Write(dir+"/library.py", "import argparse, decimal, json\nVERSION = '"+version+"'\n")
		return []string{"python3", "-B", w.Write(dir+"/probe.py", w.Read(w.Fixture("probe.py")))}
	}},
	{Runtime: "Java", Install: func(w *ngtest.World, dir, version string) []string {
		ngtest.Need(w.T, "javac")
		library := w.Write(dir+"/Library.java", `class Library { static String version = "`+version+`"; }`)
		w.Must("javac", "-d", dir, library, w.Fixture("Probe.java"))
		return []string{"java", "-XX:+PerfDisableSharedMem", "-cp", dir, "Probe"}
	}},
	{Runtime: "Node.js", IsTheProgram: true, Install: func(w *ngtest.World, dir, version string) []string {
		ngtest.Need(w.T, "node")
		w.Write(dir+"/library.cjs", `exports.version = "`+version+`";`)
		return []string{"node", w.Write(dir+"/probe.cjs", w.Read(w.Fixture("probe.cjs")))}
	}},
}

func TestContract(t *testing.T) {
	ngtest.Slow(t)
	for _, subject := range subjects {
		t.Run(subject.Runtime, func(t *testing.T) {
			t.Parallel()
			hosttest.Run(t, subject)
		})
	}
}

// The reason for a cold call of any other program names all runtimes.
func TestEveryRuntimeIsASubject(t *testing.T) {
	var names []string
	for _, subject := range subjects {
		names = append(names, subject.Runtime)
	}
	w := ngtest.NewWorld(t)
	w.Serve()
	w.Must("ng", "true")
	ngtest.Equal(t, w.Counts("true").Reason, "it is neither a "+strings.Join(names, " nor a ")+" program")
}
