package nails_test

import (
	"regexp"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

func TestStockClientGetsTheStockFormsOfStatsAndAliases(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, ngtest.StockClient)
	ours, stock := ngtest.NewWorld(t), ngtest.NewWorld(t)
	classes := stock.CompileProbe()
	stock.ServeStock(false, classes)
	ours.Serve("--classpath", classes)
	// Debian's release has the older package, of another length. The test has asked it for its version.
	general := regexp.MustCompile(`(?m)martiansoftware|facebook| +$|^.*NGVersion: .*\n|\t(Displays|Shuts|Show|Stop|List) .*`)
	transcript := func(w *ngtest.World) (text string) {
		for _, words := range [][]string{
			{"ng-alias", "a-longer-name", "Probe"}, {"ng-alias", "p", "Probe"},
			{"p", "nothing"}, {"Probe", "nothing"}, {"ng-alias"}, {"ng-stats"},
		} {
			text += w.Must(ngtest.StockClient, words...)
		}
		return general.ReplaceAllString(text, "")
	}
	want := transcript(stock)
	ngtest.Contains(t, want, "Probe: 2/0\n", "a-longer-name\tProbe\n")
	ngtest.Equal(t, transcript(ours), want)
	if text := ours.Must("ng", "ng-stats"); !strings.Contains(text, "\np: 1/0\n") {
		t.Errorf("our own client got %q", text)
	}
}
