package applets

import (
	"math/rand/v2"
	"reflect"
	"testing"
)

func TestQuickParserOfRunAgreesWithKong(t *testing.T) {
	words := []string{"--", "--", "--ro", "--rw", "--engine", "--net", "--loopback", "--no-hint", "--help", "-", "", "a,b", "\xff", "run", "x=y"}
	random := rand.New(rand.NewPCG(1, 0))
	for compared := 0; compared < 300; {
		args := make([]string, 2+random.IntN(7))
		for i := range args {
			args[i] = words[random.IntN(len(words))]
		}
		quick := parseRunQuickly(args)
		if quick == nil || args[0] == "--" && compared > 50 {
			continue
		}
		compared++
		var cli fsbrokerCLI
		if _, err := newParser("fsbroker", "", &cli).Parse(append([]string{"run"}, args...)); err != nil || !reflect.DeepEqual(*quick, cli.Confine) {
			t.Fatalf("%q:\nquick %+v\nkong  %+v, %v", args, *quick, cli.Confine, err)
		}
	}
}
