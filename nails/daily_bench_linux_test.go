package nails_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"nailgun/internal/ngtest"
)

// BenchmarkMemoryAtRest shows what five rounds of ten ordinary tools leave in use, measured from outside the server.
func BenchmarkMemoryAtRest(b *testing.B) {
	w := ngtest.NewWorld(b)
	w.Write("sums.py", "\"\"\"Adds.\"\"\"\n\n\ndef test_add():\n    \"\"\"Adds.\"\"\"\n    assert sum([1, 2]) == 3\n")
	w.Write("frame.py", "import pandas\nprint(pandas.DataFrame({'a': [1, 2]}).sum())\n")
	w.Write("conf.yaml", "---\nkey: value\n")
	w.Write("Hello.java", "class Hello {}\n")
	tools := []string{
		"black -q sums.py", "isort sums.py", "flake8 sums.py", "pylint sums.py", "pytest-3 -q sums.py", "yamllint conf.yaml",
		"python3 frame.py", "javac Hello.java", "checkstyle -c /google_checks.xml Hello.java", "clojure -e 1",
	}
	for _, tool := range tools {
		ngtest.Need(b, strings.Fields(tool)[0])
	}
	server := w.ServePerUser()
	w.Must("ng", "javac", "Hello.java")
	ngtest.Eventually(b, "the Java host is compiled", func() bool { return len(w.Status().Workers) > 0 })
	for b.Loop() {
		for range 5 {
			for _, tool := range tools {
				w.Must("ng", strings.Fields(tool)...)
			}
		}
	}
	time.Sleep(15 * time.Second) // An idle JVM gives memory back.
	status := w.Status()
	b.ReportMetric(float64(keptBytes(server.PID))/mebibyte, "kept-MiB")
	b.ReportMetric(float64(status.MemoryBytes)/mebibyte, "status-MiB")
	b.ReportMetric(float64(len(status.Workers)), "workers")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkNothingToWarm shows what it costs to follow a build in which no tool runs.
func BenchmarkNothingToWarm(b *testing.B) {
	ngtest.Need(b, "make", "cc")
	w := ngtest.NewWorld(b)
	w.ServePerUser()
	var objects, empty string
	for i := range 30 {
		w.Write(fmt.Sprint(i, ".c"), fmt.Sprintf("#include <stdio.h>\nint f%d(void) { return puts(\"\"); }\n", i))
		objects += fmt.Sprint(" ", i, ".o")
	}
	for range 500 {
		empty += "\n\t/bin/true"
	}
	w.Write("Makefile", "compiles:"+objects+"\nempty:"+empty+"\n")
	for _, goal := range []string{"compiles", "empty"} {
		b.Run(goal, func(b *testing.B) {
			ngtest.Race(b, w.Timed("bare", 0, "make", "-sB", goal), w.Timed("ng", 0, "ng", "make", "-sB", goal))
		})
	}
}
