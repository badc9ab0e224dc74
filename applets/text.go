package applets

import (
	"encoding/json"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
)

// example formats command lines for a subcommand's help.
func example(lines ...string) string {
	return "Example:\n\n\t" + strings.Join(lines, "\n\t")
}

// printable quotes a word if a terminal would not show it as the one word that it is.
func printable(word string) string {
	if quoted := strconv.Quote(word); word == "" || strings.Contains(word, " ") || quoted[1:len(quoted)-1] != word {
		return quoted
	}
	return word
}

func printableLine(words []string) string {
	shown := make([]string, len(words))
	for i, word := range words {
		shown[i] = printable(word)
	}
	return strings.Join(shown, " ")
}

func printJSON(value any) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// newTable aligns tab-separated columns on stdout, once it is flushed.
func newTable() *tabwriter.Writer { return tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0) }
