package warm

import (
	"strconv"
	"testing"
)

func TestUnusedWorkersEvictEachOther(t *testing.T) {
	pool := newTestPool(t, roomy)
	useful := mustStart(t, pool, "useful", cat)
	useful.giveBack()
	expectTake(t, pool, "useful", useful, nil)
	useful.giveBack()
	for i := range 5 {
		mustStart(t, pool, strconv.Itoa(i), cat).giveBack()
	}
	if workers, _, _ := pool.available(key("useful")); len(workers) != 1 {
		t.Fatal("the useful worker has gone")
	}
	// Two commands that take turns must not keep each other out.
	mustStart(t, pool, "3", cat).giveBack()
	expectExit(t, useful)
}
