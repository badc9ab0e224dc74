package jvm_test

import (
	"fmt"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

func TestJavaJarThatIsRebuiltBeforeEachCallRunsBare(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	w.javac("classes", "Main", `public static void main(String[] a) throws Exception { Main.class.getResourceAsStream("version").transferTo(System.out); System.out.flush(); }`)
	words := []string{"java", "-cp", "tool.jar", "Main"}
	rebuildAndCall := func(version int) {
		w.Write("classes/version", fmt.Sprint(version))
		w.jar("tool.jar", "", "classes")
		ngtest.Equal(t, w.Must("ng", words...), fmt.Sprint(version))
	}
	version := 0
	ngtest.Eventually(t, "it runs bare", func() bool {
		version++
		rebuildAndCall(version)
		return strings.Contains(w.Counts("java").Reason, "has changed before each of its last calls") || t.Failed()
	})
	started := strings.Count(w.Read(w.log), "worker started")
	for range 3 {
		version++
		rebuildAndCall(version)
	}
	ngtest.Equal(t, strings.Count(w.Read(w.log), "worker started"), started)

	// Once the jar stays as it is, the tool is warm again.
	w.prime(words...)
	w.warmAsBare("", words...)
}

func TestJavaToolThatLosesGetsASimplerWorkerAndThenNone(t *testing.T) {
	ngtest.Slow(t)
	w := newJavaWorld(t, oldestJVM(t))
	w.Serve("--always-warm=false")
	// In any worker it uses the processor for several times as long as a bare run takes.
	w.javac("classes", "Slow", `public static void main(String[] a) throws Exception {
		if (new String(new java.io.FileInputStream("/proc/self/cmdline").readAllBytes()).contains("nailgun")) {
			var threads = java.lang.management.ManagementFactory.getThreadMXBean();
			for (long end = threads.getCurrentThreadCpuTime() + 600_000_000; threads.getCurrentThreadCpuTime() < end; ) { }
		}
		System.out.println("done"); }`)
	words := []string{"java", "-cp", "classes", "Slow"}
	ngtest.Eventually(t, "it runs bare", func() bool {
		ngtest.Equal(t, w.Must("ng", words...), "done\n")
		return strings.HasPrefix(w.Counts("java").Reason, "it loses") || t.Failed()
	})
	counts := w.Counts("java")
	ngtest.Contains(t, w.Must("nailgun", "status"), "it loses: a call costs")
	if counts.SavedSeconds >= 0 || counts.Warm < 2 {
		t.Errorf("after losing in workers: %+v", counts)
	}
}
