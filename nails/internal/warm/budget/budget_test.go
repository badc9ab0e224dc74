package budget

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

const mebibyte = 1 << 20

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func claim(mebibytes int64, saving time.Duration) Claim {
	return Claim{Bytes: mebibytes * mebibyte, Standing: Ordinary, Saving: saving, Interval: time.Second, LastUsed: noon}
}

func TestWhatSavesMostForItsSizeStays(t *testing.T) {
	fixed, surplus, stateful, forgotten := claim(60, 0), claim(10, time.Hour), claim(60, 0), claim(50, time.Second)
	fixed.Standing, surplus.Standing, stateful.Standing, forgotten.LastUsed = Fixed, Surplus, Stateful, noon.Add(-10*time.Minute)
	working := surplus
	working.Busy = true
	for name, c := range map[string]struct {
		claims []Claim
		losers []int
	}{
		"all fit":                    {[]Claim{claim(50, 0), claim(50, 0)}, nil},
		"the larger one goes":        {[]Claim{claim(80, time.Second), claim(30, time.Second)}, []int{0}},
		"unless it saves far more":   {[]Claim{claim(80, 3*time.Second), claim(30, time.Second)}, []int{1}},
		"one too large evicts none":  {[]Claim{claim(101, time.Hour), claim(30, time.Second)}, []int{0}},
		"a fixed one stays":          {[]Claim{claim(60, time.Hour), fixed, fixed}, []int{0}},
		"state is kept before speed": {[]Claim{claim(60, time.Hour), stateful}, []int{0}},
		"a burst flushes nothing":    {[]Claim{surplus, surplus, claim(85, time.Millisecond)}, []int{1}},
		"nor while it runs":          {[]Claim{working, working, claim(85, time.Millisecond)}, []int{1}},
		"unless memory is short now": {BusyFirst([]Claim{working, working, claim(85, time.Millisecond)}), []int{2}},
		"an unused one gives way":    {[]Claim{forgotten, claim(60, time.Second)}, []int{0}},
	} {
		if got := Losers(c.claims, 100*mebibyte, noon); !slices.Equal(got, c.losers) {
			t.Errorf("%s: the losers are %v, want %v", name, got, c.losers)
		}
	}
}

func TestARotationThatDoesNotFitKeepsWhatDoes(t *testing.T) {
	const tools, room, rounds = 13, 12, 5
	for _, pause := range []time.Duration{time.Second, time.Minute} {
		kept, warm := map[int]Claim{}, 0
		for call := range tools * rounds {
			tool, now := call%tools, noon.Add(time.Duration(call)*pause)
			called := claim(10, time.Second)
			_, called.Incumbent = kept[tool]
			called.LastUsed, called.Interval = now, time.Duration(min(call/tools, 1))*tools*pause
			if called.Incumbent {
				warm++
			}
			kept[tool] = called
			var names []int
			var claims []Claim
			for name, each := range kept {
				names, claims = append(names, name), append(claims, each)
			}
			called.Incumbent = true
			kept[tool] = called
			for _, loser := range Losers(claims, room*10*mebibyte, now) {
				delete(kept, names[loser])
			}
		}
		if want := room * (rounds - 1); warm != want {
			t.Errorf("with a call every %v, %d were warm, want %d", pause, warm, want)
		}
	}
}

func TestSystemOfEachCgroupVersion(t *testing.T) {
	mount := t.TempDir()
	for name, text := range map[string]string{
		"job/memory.max": "1048576000\n", "job/memory.high": "max\n", "job/memory.current": "943718400\n",
		"job/memory.stat": "anon 1\ninactive_file 104857600\nactive_file 104857600\n", "job/step/memory.max": "max\n",
		"memory/memory.limit_in_bytes": "524288000\n", "memory/memory.usage_in_bytes": "524288000\n",
		"memory/memory.stat": "inactive_file 99999999\ntotal_inactive_file 10485760\n",
	} {
		path := filepath.Join(mount, name)
		if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(text), 0o600) != nil {
			t.Fatal("cannot set up")
		}
	}
	for membership, want := range map[string][2]int64{
		"0::/\n": {0, 4000 - 800}, "0::/job/step\n": {1000, 300 - 100}, "4:memory:/outside/the/container\n0::/\n": {500, 10 - 50},
	} {
		got := readSystem("MemTotal:  8192000 kB\nMemAvailable:  4096000 kB\n", membership, mount)
		if got.Machine != 8000*mebibyte || got.CgroupLimit != want[0]*mebibyte || got.Spare != want[1]*mebibyte || (got.Cgroup != 0) != (want[0] != 0) {
			t.Errorf("%q: got %+v, want the limit and the spare MiB %v", membership, got, want)
		}
	}
	if small, large := DefaultBudget(1<<30), DefaultBudget(64<<30); small != 256*mebibyte || large != 2<<30 {
		t.Errorf("the default budgets are %d and %d", small, large)
	}
}

func TestLedgerCountsLivingServersOnly(t *testing.T) {
	dir := t.TempDir()
	one, two, killed := &Ledger{Dir: dir}, &Ledger{Dir: dir}, &Ledger{Dir: dir}
	one.Publish([]Claim{claim(1, 0)})
	two.Publish([]Claim{claim(100, 0), claim(100, 0)})
	two.Publish([]Claim{claim(2, 0)})
	killed.Publish([]Claim{claim(4, 0)})
	_ = killed.page.Close()
	if got := Total(one.Others()); got != 2*mebibyte {
		t.Errorf("the others claim %d bytes", got)
	}
	one.Close()
	two.Close()
	if left, _ := os.ReadDir(dir); len(left) != 0 {
		t.Errorf("%v is left", left)
	}
}
