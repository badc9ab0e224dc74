// Package man embeds the manual pages. Their lists of commands and options are
// generated: "go test ./applets -update" rewrites them from the grammars.
package man

import (
	"embed"
	"iter"
)

//go:embed *.1 *.5 *.7
var files embed.FS

// Pages yields each page's file name and text, in order.
func Pages() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		entries, _ := files.ReadDir(".")
		for _, entry := range entries {
			if text, _ := files.ReadFile(entry.Name()); !yield(entry.Name(), text) {
				return
			}
		}
	}
}
