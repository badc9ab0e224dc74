// Package budget decides which workers may stay in memory, so that leaving nailgun on costs a bounded amount.
//
// Each worker is a [Claim]. [Losers] ranks claims by the time that they save for their size, and names those
// that do not fit. system.go finds how much memory the machine and the cgroups have and lack, and ledger.go
// lets all of a user's servers rank their claims together. The package ends no process itself.
package budget

import (
	"cmp"
	"slices"
	"time"
)

const (
	// leastInterval is the shortest time between calls that the ranking tells apart. So a
	// burst of calls does not outrank a tool that is used once in each round of a build.
	leastInterval = time.Minute
	// unknownInterval is assumed for a tool that has been called only once.
	unknownInterval = 15 * time.Minute
	// incumbency is how many times better than a kept worker a new one must be to displace it. Without
	// that, each of a rotation of tools that does not quite fit would evict the one that is called next.
	incumbency = 2
)

// A Standing is a class of claims. Each class outranks all before it.
type Standing int

// The standings.
const (
	Surplus  Standing = iota // a second worker for a tool, which only parallel calls need
	Ordinary                 // a tool's first worker
	Stateful                 // a worker whose calls keep state in it
	Fixed                    // memory that cannot be given up now, such as a server itself
)

// A Claim is memory that is kept between calls.
type Claim struct {
	Bytes    int64
	Standing Standing
	// Saving is the time that one call saves, and Interval that between the tool's last two calls, or 0.
	Saving, Interval time.Duration
	LastUsed         time.Time
	// Busy says that the worker has a call. If it is a loser, it displaces no other, and goes when it is next idle.
	Busy bool
	// Incumbent says that the claim has fitted before.
	Incumbent bool
	// Cgroup identifies the innermost cgroup that limits the memory, or is 0.
	Cgroup uint64
}

// worth is the share of time that a claim is expected to save, for each byte.
func (c Claim) worth(now time.Time) float64 {
	interval := max(cmp.Or(c.Interval, unknownInterval), now.Sub(c.LastUsed), leastInterval)
	worth := c.Saving.Seconds() / interval.Seconds() / float64(max(c.Bytes, 1))
	if c.Incumbent {
		worth *= incumbency
	}
	return worth
}

// Ranking returns the indexes of the claims, the most deserving first.
func Ranking(claims []Claim, now time.Time) []int {
	order := make([]int, len(claims))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int {
		a, b := claims[i], claims[j]
		return cmp.Or(cmp.Compare(b.Standing, a.Standing), cmp.Compare(b.worth(now), a.worth(now)), b.LastUsed.Compare(a.LastUsed))
	})
	return order
}

// Losers returns the indexes of the claims that do not fit into limit bytes beside the more deserving ones.
func Losers(claims []Claim, limit int64, now time.Time) (losers []int) {
	for _, i := range Ranking(claims, now) {
		if claims[i].Bytes <= limit || claims[i].Standing == Fixed {
			limit -= claims[i].Bytes
		} else {
			losers = append(losers, i)
		}
	}
	return losers
}

// BusyFirst returns a copy of the claims in which the busy ones are Fixed, for when room must be made at once.
func BusyFirst(claims []Claim) []Claim {
	claims = slices.Clone(claims)
	for i := range claims {
		if claims[i].Busy {
			claims[i].Standing = Fixed
		}
	}
	return claims
}

// Total adds the claims' bytes up.
func Total(claims []Claim) (bytes int64) {
	for _, claim := range claims {
		bytes += claim.Bytes
	}
	return bytes
}
