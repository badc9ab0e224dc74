package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Unless all of a difference is asked for, this much of it is printed.
const (
	diffLines = 30
	diffWidth = 200
)

// A result is a case with its verdict.
type result struct {
	toolCase
	outcome
	missingApt, missingNPM []string
}

// asPredicted reports whether the verdict is the one that the case's header leads one to expect.
func (r result) asPredicted() bool {
	if r.Status == statusDiffers {
		return r.Verdict == differs
	}
	return r.Verdict == same
}

// label is the verdict as it is shown: in capitals if somebody has to act on it.
func (r result) label() string {
	switch {
	case r.Status == statusDiffers && r.Verdict == differs:
		return "differs"
	case r.Status == statusDiffers && r.Verdict == same:
		return "MENDED"
	}
	return string(r.Verdict)
}

// figures returns the warm calls, the mean bare call, and the speed-ups of the first and last pass.
func (r result) figures() []any {
	if r.Last == 0 {
		return []any{"-", "-", "-", "-"}
	}
	return []any{fmt.Sprintf("%d/%d", r.Warm, r.Calls), fmt.Sprint(r.BareCall.Milliseconds(), " ms"), times(r.First), times(r.Last)}
}

func times(speedUp float64) string {
	if speedUp == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2fx", speedUp)
}

func (r result) print(fullDiff bool) {
	note := r.Note
	if r.label() == "MENDED" {
		note = `change its header to "# status: mended"`
	}
	line := fmt.Sprintf("%-8s %-30s ", r.label(), r.toolCase) + fmt.Sprintf("warm %5s  bare %8s  first %6s  last %7s", r.figures()...)
	if note != "" {
		line += "  (" + note + ")"
	}
	fmt.Println(line)
	if r.Diff == "" || r.asPredicted() && !fullDiff {
		return
	}
	for i, line := range strings.Split(strings.TrimSuffix(r.Diff, "\n"), "\n")[1:] {
		switch {
		case fullDiff:
			fmt.Printf("    %s\n", line)
		case i < diffLines:
			fmt.Printf("    %.*s\n", diffWidth, line)
		case i == diffLines:
			fmt.Println("    ... (-diff prints the rest)")
		}
	}
}

// A folderSummary holds a folder's medians, over the cases that matched: a call that fails early is fast too.
type folderSummary struct {
	name        string
	same, cases int
	first, last float64
}

func summarize(results []result) (summaries []folderSummary) {
	var folders []string
	for _, r := range results {
		folders = append(folders, r.Folder)
	}
	for _, folder := range sortedSet(folders) {
		s := folderSummary{name: folder}
		var first, last []float64
		for _, r := range results {
			if r.Folder != folder {
				continue
			}
			if s.cases++; r.Verdict == same {
				s.same++
				first, last = append(first, r.First), append(last, r.Last)
			}
		}
		s.first, s.last = median(first), median(last)
		summaries = append(summaries, s)
	}
	return summaries
}

func median(values []float64) float64 {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func printSummary(results []result, leftOut []toolCase, o options) {
	fmt.Println()
	for _, s := range summarize(results) {
		fmt.Printf("%s: %d of %d same as bare; median speed-up %s in the first pass, %s in the last\n", s.name, s.same, s.cases, times(s.first), times(s.last))
	}
	if len(leftOut) > 0 {
		fmt.Printf("left out after %v: %s\n", o.budget, strings.Trim(fmt.Sprint(leftOut), "[]"))
	}
	var apt, npm []string
	for _, r := range results {
		apt, npm = append(apt, r.missingApt...), append(npm, r.missingNPM...)
	}
	if len(apt) > 0 {
		fmt.Println("to install: apt-get install --no-install-recommends", strings.Join(sortedSet(apt), " "))
	}
	if slices.ContainsFunc(results, func(r result) bool { return len(r.missingConda(o.conda)) > 0 }) {
		fmt.Println("to install: the same command with -install-conda")
	}
	if len(npm) > 0 {
		fmt.Println("to install: npm install --ignore-scripts --prefix", o.npm, strings.Join(sortedSet(npm), " "))
	}
}

// failure names the cases that fail the run, or is nil if none does.
func failure(results []result, allowUnsteady bool) error {
	var failed []string
	for _, r := range results {
		if !r.asPredicted() && (r.Verdict != unsteady || !allowUnsteady) {
			failed = append(failed, r.String())
		}
	}
	switch {
	case len(results) == 0:
		return errors.New("no case fit in the budget")
	case len(failed) > 0:
		return fmt.Errorf("failed: %s", strings.Join(failed, " "))
	}
	return nil
}
