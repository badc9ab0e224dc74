package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
)

// pageMark divides a page into what a person wrote and the tables that a run replaces.
const pageMark = "<!-- go run ./internal/corpus -markdown FILE writes the rest of this page. -->\n"

// writePage puts the results into a Markdown file, in the place of those of an earlier run.
func writePage(path string, results []result) error {
	old, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	head, _, _ := strings.Cut(string(old), pageMark)
	page := []byte(head + pageMark)
	for _, s := range summarize(results) {
		page = fmt.Appendf(page, "\n## %s\n\n", strings.ToUpper(s.name[:1])+s.name[1:])
		page = append(page, "| case | result | warm calls | a bare call | first pass | last pass |\n| --- | --- | --- | --- | --- | --- |\n"...)
		for _, r := range results {
			if r.Folder == s.name {
				page = fmt.Appendf(page, "| %s | %s ", r.Name, strings.ToLower(string(r.Verdict)))
				page = fmt.Appendf(page, "| %s | %s | %s | %s |\n", r.figures()...)
			}
		}
		page = fmt.Appendf(page, "| **median** | %d of %d same | | | %s | %s |\n", s.same, s.cases, times(s.first), times(s.last))
	}
	return os.WriteFile(path, page, 0o644)
}
