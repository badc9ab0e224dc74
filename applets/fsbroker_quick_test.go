package applets

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

func TestQuickParserOfRunAgreesWithKong(t *testing.T) {
	words := []string{"--", "--", "--ro", "--rw", "--engine", "--net", "--loopback", "--no-hint", "--help", "-", "", "a,b", "\xff", "run", "x=y",
		"--ro-try", "--rw-try", "--create", "--hide", "--tmp", "--ro=a=b", "--hide=", "--net=false", "--clean-env", "--show", "--literal", "--project",
		"--protect", "--profile", "--connect", "--publish", "--env"}
	random := rand.New(rand.NewPCG(1, 0))
	for compared := 0; compared < 300; {
		args := make([]string, 2+random.IntN(7))
		for i := range args {
			args[i] = words[random.IntN(len(words))]
		}
		if (args[0] != "--" || compared <= 50) && agreesWithKong(t, args) {
			compared++
		}
	}
}

func FuzzQuickParserOfRun(f *testing.F) {
	f.Add("--ro\x00a,b\x00--engine\x00\xff\x00--net\x00--\x00ls\x00--rw")
	f.Fuzz(func(t *testing.T, line string) { agreesWithKong(t, strings.Split(line, "\x00")) })
}

// agreesWithKong fails the test if the two parsers differ. It returns false if the quick one leaves the arguments to kong.
func agreesWithKong(t *testing.T, args []string) bool {
	t.Helper()
	quick := parseRunQuickly(args)
	if quick == nil {
		return false
	}
	var cli fsbrokerCLI
	if _, err := newParser("fsbroker", "", &cli).Parse(append([]string{"run"}, args...)); err != nil || !reflect.DeepEqual(*quick, cli.Confine) {
		t.Fatalf("%q:\nquick %+v\nkong  %+v, %v", args, *quick, cli.Confine, err)
	}
	return true
}
