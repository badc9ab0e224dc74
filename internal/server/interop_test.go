package server_test

import (
	"testing"

	"nailgun/internal/ngtest"
)

func TestStockClientWithOurServer(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, ngtest.StockClient)
	data := ngtest.RandomBytes(10_000_000)
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		w = w.In(w.Mkdir("some where"), "GREETING=a=b \xff")
		ngtest.Equal(t, w.Run(ngtest.StockClient, "printf", "[%s]", "a b", "", "\xfe"), ngtest.Result{Stdout: "[a b][][\xfe]"})
		ngtest.Equal(t, w.Run(ngtest.StockClient, "env"), w.Run("env"))
		ngtest.Equal(t, w.Run(ngtest.StockClient, "ng-pwd"), ngtest.Result{Stdout: w.Dir + "\n"})
		ngtest.Equal(t, w.Run(ngtest.StockClient, "sh", "-c", "echo out; echo err >&2; exit 42"), ngtest.Result{Stdout: "out\n", Stderr: "err\n", Code: 42})
		ngtest.Equal(t, w.Run(ngtest.StockClient, "sh", "-c", "kill $$"), ngtest.Result{Code: 143})
		ngtest.Fails(t, w.Run(ngtest.StockClient, "nothing"), 898&0xff, "no such command")
		ngtest.Equal(t, w.Run(ngtest.StockClient, "ng-echo", "--nailgun-filearg", w.Write("arg", "from a file")), ngtest.Result{Stdout: "from a file\n"})
		for _, nail := range []string{"ng-cat", "cat"} {
			if got := w.Feed(data, ngtest.StockClient, nail); got != (ngtest.Result{Stdout: data}) {
				t.Errorf("%s: %d bytes, %q, code %d", nail, len(got.Stdout), got.Stderr, got.Code)
			}
		}
	})
}

func TestOurClientWithStockServer(t *testing.T) {
	ngtest.Slow(t)
	data, probe := ngtest.RandomBytes(10_000_000), ngtest.NewWorld(t).CompileProbe()
	for name, tcp := range map[string]bool{"unix": false, "tcp": true} {
		t.Run(name, func(t *testing.T) {
			w := ngtest.NewWorld(t)
			w.ServeStock(tcp, probe)
			w = w.In(w.Mkdir("some where"), "GREETING=a=b é")
			ngtest.Equal(t, w.Run("ng", "Probe", "args", "a b", "", "é"), ngtest.Result{Stdout: "[a b]\n[]\n[é]\n"})
			ngtest.Equal(t, w.Run("ng", "Probe", "env", "GREETING", "NAILGUN_PATHSEPARATOR"), ngtest.Result{Stdout: "a=b é\n:\n"})
			ngtest.Equal(t, w.Run("ng", "Probe", "pwd"), ngtest.Result{Stdout: w.Dir + "\n"})
			ngtest.Equal(t, w.Run("ng", "Probe", "fail"), ngtest.Result{Stderr: "failed\n", Code: 42})
			if got := w.Feed(data, "ng", "Probe", "cat"); got != (ngtest.Result{Stdout: data}) {
				t.Errorf("%d bytes, %q, code %d", len(got.Stdout), got.Stderr, got.Code)
			}
			ngtest.Fails(t, w.Run("nailgun", "status"), 1, "gives no status")
		})
	}
}
