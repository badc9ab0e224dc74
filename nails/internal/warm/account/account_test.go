package account

import (
	"strconv"
	"strings"
	"testing"
	"time"
)

const ms = time.Millisecond

// A model tells what a tool's calls take in each tier.
type model struct {
	first, warm, cheaper, bare time.Duration
	usedUp, blameless          bool
	// coldFirst says that the first call runs bare, and does not start its worker.
	coldFirst bool
}

const setup = 150 * ms

// play makes calls of one command line. It returns a letter for each call's tier, and the time saved.
func (m model) play(tool *Tool, calls int) (tiers string, saved time.Duration) {
	for call := range calls {
		tier, _ := tool.Choose(Key{}, m.cheaper != 0)
		if call == 0 && m.coldFirst {
			tier = Bare
		}
		run := Run{Tier: tier, Share: 1, Setup: setup, UsedUp: m.usedUp || tier == Cheaper, Blameless: m.blameless}
		run.Took = [...]time.Duration{m.warm, m.cheaper, m.bare}[tier]
		if call == 0 && tier == Best && m.first != 0 {
			run.Took, run.Started = m.first, true
		}
		saved += tool.Record(Key{}, run)
		tiers += "wcb"[tier : tier+1]
	}
	return tiers, saved
}

func TestAToolThatLosesGoesToTheNextTier(t *testing.T) {
	for name, c := range map[string]struct {
		model
		want string
	}{
		"it gains":                     {model{first: 900 * ms, warm: 300 * ms, bare: 800 * ms}, "wwwwww"},
		"it neither gains nor loses":   {model{first: 5000 * ms, warm: 4900 * ms, bare: 4900 * ms}, "wwbwww"},
		"it is slowed down":            {model{first: 6000 * ms, warm: 6000 * ms, cheaper: 1900 * ms, bare: 2000 * ms}, "wwbccc"},
		"the same after a cold call":   {model{warm: 6000 * ms, cheaper: 1900 * ms, bare: 2000 * ms, coldFirst: true}, "bwwccc"},
		"the cheaper worker loses too": {model{first: 6000 * ms, warm: 6000 * ms, cheaper: 690 * ms, bare: 700 * ms}, "wwbcbb"},
		"it uses each worker up":       {model{first: 700 * ms, warm: 600 * ms, bare: 600 * ms, usedUp: true}, "wwbbbb"},
		"it only waits":                {model{first: 6000 * ms, warm: 6000 * ms, bare: 700 * ms, blameless: true}, "wwwwww"},
		"it is too short to judge":     {model{warm: 200 * ms, bare: 40 * ms, coldFirst: true}, "bwwwww"},
		"another line started it":      {model{warm: 6000 * ms, bare: 700 * ms}, "wwwwwwwwbbb"},
	} {
		if got, _ := c.play(&Tool{}, len(c.want)); got != c.want {
			t.Errorf("%s: the tiers are %s, want %s", name, got, c.want)
		}
	}
}

func TestALoserIsTriedAgainRarely(t *testing.T) {
	tool := &Tool{}
	tiers, _ := model{first: 6000 * ms, warm: 6000 * ms, bare: 700 * ms}.play(tool, 400)
	if tries := strings.Count(tiers[2:], "w"); tries != 2 {
		t.Errorf("it was tried %d times: %s", tries, tiers)
	}
	if tiers, _ = (model{warm: 100 * ms, bare: 700 * ms}).play(tool, 200); !strings.HasSuffix(tiers, "wwwww") {
		t.Errorf("once it gains, the tiers are %s", tiers)
	}
}

func TestTimeSavedIsNet(t *testing.T) {
	if _, saved := (model{first: 900 * ms, warm: 100 * ms}).play(&Tool{}, 5); saved != 4*800*ms {
		t.Errorf("a tool that gains has saved %v", saved)
	}
	if _, saved := (model{first: 6000 * ms, warm: 6000 * ms, bare: 700 * ms}).play(&Tool{}, 5); saved != -2*5300*ms {
		t.Errorf("a tool that loses has saved %v", saved)
	}
	// Eight cold calls take 8 s together, and then eight warm ones take 1 s.
	tool, saved := &Tool{}, time.Duration(0)
	for i := range 16 {
		run := Run{Tier: Bare, Took: 8 * time.Second, Share: 0.125}
		if i >= 8 {
			run = Run{Took: time.Second, Share: 0.125}
		}
		saved += tool.Record(Key{byte(i % 8)}, run)
	}
	if saved <= 0 || saved > 7*time.Second {
		t.Errorf("parallel calls have saved %v", saved)
	}
}

func TestAFileThatChangesBeforeEachCallIsRestless(t *testing.T) {
	tool, version := &Tool{}, 0
	stateOf := func(string) string { return strconv.Itoa(version) }
	var seen []string
	for _, edited := range []bool{true, true, true, true, false} {
		if edited {
			version++
		}
		file := tool.Restless(stateOf)
		if seen = append(seen, file); file == "" && edited {
			tool.FoundStale("a.jar", stateOf(""))
		}
	}
	version++
	if got := strings.Join(append(seen, tool.Restless(stateOf)), ","); got != ",,a.jar,a.jar,," {
		t.Errorf("the restless files were %s", got)
	}
}

func TestTheBookIsBounded(t *testing.T) {
	var book Book
	for i := range 2 * maxTools {
		book.Tool(Key{byte(i), byte(i >> 8)})
	}
	if len(book.tools) != maxTools {
		t.Errorf("it holds %d tools", len(book.tools))
	}
}
