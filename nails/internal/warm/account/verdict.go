package account

import (
	"fmt"
	"slices"
	"time"
)

// A Tier is a way to run a call. Each can gain less than the one before, and can cost less.
type Tier int

// The tiers.
const (
	Best    Tier = iota // in the worker of the runtime's own choice
	Cheaper             // in a worker that cannot slow the program down
	Bare
)

const (
	// LeastJudged is the time below which a call is never found to lose, since noise would decide.
	LeastJudged = 250 * time.Millisecond
	// A tier loses if it costs more than tolerance times the bare command.
	tolerance = 1.1
	// A warm call that takes more than this share of the same command's first call has gained suspiciously little.
	suspicious = 0.75
	// slowCalls is after how many warm calls, each slower than the tool's first call, a command is tried bare once.
	slowCalls = 8
	// A command that has lost is tried again after leastRest calls, and no sooner than
	// when they have taken restFactor times what the try would lose.
	leastRest  = 16
	restFactor = 20
)

// A line is the account of one command line in one directory.
type line struct {
	// costs holds, for each tier that has a worker, what the last two calls cost.
	costs [Bare][]time.Duration
	// bare is how long the last bare run took, and bareAlone the least own share of any. Both are 0 until there was one.
	bare, bareAlone time.Duration
	// first is the cost of the call for which a worker was started, which is near that of a bare run.
	first time.Duration
	// suspect asks for one bare run to compare with. slow counts towards that.
	suspect bool
	slow    int
	// restCalls and restTime count the calls since the Best tier lost.
	restCalls int
	restTime  time.Duration

	// These are weighted by each call's share: the calls in workers, their time, and what
	// the warm ones seem to have saved beside the tool's fastest cold call.
	workerCalls         float64
	workerTime, guessed time.Duration
	// credited is what Record has reported as saved so far.
	credited time.Duration
}

// learn takes in a run. toolsCold is the time of the tool's fastest call that was not warm, with any command line.
func (l *line) learn(run Run, toolsCold time.Duration) {
	if run.Tier != Best && l.loses(Best) {
		l.rest(run.Took)
	}
	if run.Tier == Bare {
		own := max(time.Duration(float64(run.Took)*run.Share), 1)
		if l.bare == 0 || own < l.bareAlone {
			l.bareAlone = own
		}
		l.bare = max(run.Took, 1)
		return
	}
	cost := run.Took
	if run.UsedUp {
		cost += run.Setup
	}
	if cost >= LeastJudged && (run.Blameless || run.Crowded) {
		return
	}
	last := l.costs[run.Tier]
	l.costs[run.Tier] = append(last[max(len(last)-1, 0):], cost)
	switch {
	case run.Started:
		l.first = run.Took + run.Setup
	case cost < LeastJudged:
		l.slow = 0
	case l.first != 0 && len(last) > 0:
		l.suspect = float64(slices.Min(l.costs[run.Tier])) > suspicious*float64(l.first)
	case cost > toolsCold:
		l.slow++
		l.suspect = l.slow >= slowCalls
	}
}

// rest counts a call that was kept from the Best tier. In the end it forgets a cost there, so that one call is tried again.
func (l *line) rest(took time.Duration) {
	l.restCalls++
	l.restTime += took
	if l.restCalls >= leastRest && l.restTime >= restFactor*(slices.Min(l.costs[Best])-l.bare) {
		l.costs = [Bare][]time.Duration{Best: l.costs[Best][1:]}
		l.restCalls, l.restTime = 0, 0
	}
}

// loses reports whether a tier is known to cost more than the bare command. One slow call
// does not condemn the Best tier, whose worker gets faster. A Cheaper worker serves one call, so it cannot.
func (l *line) loses(tier Tier) bool {
	costs := l.costs[tier]
	if l.bare == 0 || len(costs) == 0 || tier == Best && len(costs) < 2 {
		return false
	}
	cost := slices.Min(costs)
	return cost >= LeastJudged && float64(cost) > tolerance*float64(l.bare)
}

// Choose returns the tier for a call of a command line and, unless that is Best, the reason in words.
func (t *Tool) Choose(command Key, hasCheaper bool) (tier Tier, reason string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.lines[command]
	switch {
	case l == nil:
		return Best, ""
	case l.suspect && l.bare == 0:
		return Bare, "it has gained little, so it ran bare once for comparison"
	case !l.loses(Best):
		return Best, ""
	}
	reason = fmt.Sprintf("it loses: a call costs %.2f s in a worker, and %.2f s bare", slices.Min(l.costs[Best]).Seconds(), l.bare.Seconds())
	if hasCheaper && !l.loses(Cheaper) {
		return Cheaper, reason
	}
	return Bare, reason
}
