package applets

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const bareRunsDiffer = "cannot tell: the bare runs differ from each other"

// numberPattern matches an address, or a number with the unit of a duration if it has one. A tool may change that unit with the size.
const (
	numberPattern = `0x[0-9a-f]+|\d+(?:[.,:]\d+)*( ?(?:ms|s|secs?|seconds?|min)\b)?`
	unitGroup     = 1
)

// difference says whether one part of all outcomes is the same, or where it first is not. It sets
// aside durations, and what differs between the bare runs: a line's numbers, or else the whole line.
func difference(bare, warm []outcome, part func(outcome) string) (verdict string, same bool) {
	linesOf := func(o outcome) []string { return append(strings.SplitAfter(part(o), "\n"), "") }
	number, want := regexp.MustCompile(numberPattern), linesOf(bare[0])
	// varying holds, for each line that has any, the places among its numbers of those that are set aside.
	varying, unsteady := map[int][]int{}, map[int]bool{}
	general := func(lines []string, i int) string {
		if unsteady[i] && lines[i] != "" {
			return "\n"
		}
		place := -1
		return number.ReplaceAllStringFunc(lines[i], func(text string) string {
			if place++; slices.Contains(varying[i], place) {
				return "0"
			}
			return text
		})
	}
	for _, run := range bare[1:] {
		got := linesOf(run)
		if len(got) != len(want) {
			return bareRunsDiffer + " in their number of lines", false
		}
		for i := range want {
			if number.ReplaceAllString(want[i], "0") != number.ReplaceAllString(got[i], "0") {
				unsteady[i] = true
			}
			others := number.FindAllString(got[i], -1)
			for place, text := range number.FindAllString(want[i], len(others)) {
				if text != others[place] {
					varying[i] = append(varying[i], place)
				}
			}
		}
	}
	if lines := strings.Count(part(bare[0]), "\n"); 2*len(unsteady) > lines {
		return bareRunsDiffer + " in most lines", false
	}
	for run, o := range warm {
		got := linesOf(o)
		for i := range min(len(want), len(got)) {
			// The bare runs may all have taken the same rounded time.
			others := number.FindAllStringSubmatch(got[i], -1)
			for place, match := range number.FindAllStringSubmatch(want[i], len(others)) {
				if match[unitGroup] != "" && others[place][unitGroup] != "" && match[0] != others[place][0] {
					varying[i] = append(varying[i], place)
				}
			}
			if general(want, i) != general(got, i) {
				return fmt.Sprintf("DIFFERENT in run %d, line %d: bare %.80q, ng %.80q", run+1, i+1, want[i], got[i]), false
			}
		}
	}
	for i := range want {
		if varying[i] != nil || unsteady[i] {
			return fmt.Sprintf("same, setting aside durations and what differs between the bare runs too, first in line %d: %.80q", i+1, want[i]), true
		}
	}
	return "same", true
}

// codeDifference is like difference for the exit code, which is never set aside.
func codeDifference(bare, warm []outcome) (verdict string, same bool) {
	if slices.ContainsFunc(bare, func(o outcome) bool { return o.code != bare[0].code }) {
		return bareRunsDiffer, false
	}
	return difference(bare, warm, func(o outcome) string { return fmt.Sprint(o.code) })
}
