package server_test

import (
	"testing"

	"nailgun/internal/ngtest"
)

// The budget has room for only some of the workers, so they are ended and started while calls come.
func TestSoakUnderASmallBudget(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.AsOrdinaryUser(t) {
		return
	}
	const budget = 60 << 20
	w := ngtest.NewWorld(t)
	s := w.Serve("--memory", "60M")
	m, expectReleased := &mix{World: w, noise: ngtest.RandomBytes(1 << 18)}, holdings(w, s)
	m.defineReporters()
	calls := 1000
	if *soak {
		calls = 100_000
	}
	m.calls(0, calls)
	ngtest.Eventually(t, "the budget holds", func() bool {
		status := w.Status()
		// Under the race detector the server alone is larger.
		return status.MemoryBytes <= budget || ngtest.Raced && len(status.Workers) == 0
	})
	for _, r := range m.reporters {
		counts := w.Counts(r.name())
		t.Logf("%s: %d warm calls, %d cold, the last because %s", r.name(), counts.Warm, counts.Cold, counts.Reason)
	}
	go killChildren(t.Context(), s.PID)
	expectReleased()
}
