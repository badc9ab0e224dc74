package applets_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// anchors returns the names by which the headings of a Markdown text can be linked to.
func anchors(text string) map[string]bool {
	names, dropped := map[string]bool{"": true}, regexp.MustCompile(`[^\w -]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)$`).FindAllStringSubmatch(text, -1) {
		names[strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")] = true
	}
	return names
}

func TestLinksInTheManualLeadSomewhere(t *testing.T) {
	guides, _ := filepath.Glob(ngtest.Source("docs/*.md"))
	internals, _ := filepath.Glob(ngtest.Source("docs/internals/*.md"))
	links := regexp.MustCompile(`\]\(([^#):]*)#?([^):]*)\)`)
	for _, page := range append(append(guides, internals...), ngtest.Source("README.md")) {
		text, err := os.ReadFile(page)
		ngtest.Check(t, err)
		for _, link := range links.FindAllStringSubmatch(string(text), -1) {
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			targetText, _ := os.ReadFile(target) // It may be a directory.
			if _, err := os.Stat(target); err != nil || !anchors(string(targetText))[link[2]] {
				t.Errorf("%s: the link %s leads nowhere", page, link[0][1:])
			}
		}
	}
}
