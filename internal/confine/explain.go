package confine

import (
	"slices"
	"strings"

	"nailgun/internal/pathname"
)

// UseExplain is the hint under mounts, where the kernel does not tell what it has refused.
const UseExplain = "fsbroker: hint: if a grant is missing, --explain runs it under the supervisor and names the grant\n"

// ExplainFlag goes before a flag of "fsbroker run" that is to appear only in the command line of ExplainNail.
const ExplainFlag = "--explain-with="

// ExplainNail is UseExplain for a nail, whose user typed no "fsbroker run". It takes the arguments of that.
func ExplainNail(args []string) string {
	end := max(slices.Index(args, "--"), 0)
	words := []string{"fsbroker", "run", "--explain"}
	for _, flag := range args[:end] {
		if name, _, _ := strings.Cut(flag, "="); !slices.Contains([]string{"--grouped", "--only-streams", "--write-only-files", "--argv0", "--literal"}, name) {
			words = append(words, strings.TrimPrefix(flag, ExplainFlag))
		}
	}
	return "fsbroker: hint: if a grant is missing, this runs it again and names the grant: " + pathname.QuoteAll(append(words, args[end:]...)) + "\n"
}

// Failed tells whether an exit code calls for a hint. It is false for success, and for the codes that tell of a signal.
func Failed(code int) bool {
	const signalBase, lastSignal = 128, 31
	return code > 0 && (code <= signalBase || code > signalBase+lastSignal)
}
