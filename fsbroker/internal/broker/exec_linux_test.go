package broker

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
	"nailgun/internal/shebang"
)

// printArgs, when set, makes the test binary an interpreter that shows what Linux gave it.
const printArgs = "FSBROKER_TEST_PRINT_ARGS"

func TestMain(m *testing.M) {
	if os.Getenv(printArgs) != "" {
		fmt.Printf("%q", os.Args)
		return
	}
	m.Run()
}

var shebangs = []string{
	"#!./show\n", "#!./show", "#! \t./show  one two \t\nrest", "#!./show \n", "#!./show ", "#!./show a\x00b\n",
	"#!./show\x00 a\n", "#!./show\r\n", "#!\n", "#!  \n", "#!./missing\n", "#!./plain\n", "#!.\n", "#!./script\n",
	"#!./show " + strings.Repeat("a", 300), "#!" + strings.Repeat("./", 200) + "show\n",
	"#!" + strings.Repeat(" ", 247) + "./show x", "#!" + strings.Repeat(" ", 248) + "./show\n",
	"#!./1 x\n", "#!./4\n", "#!./5\n",
}

func TestExecBuildsTheArgumentsThatLinuxDoes(t *testing.T) {
	self, err := os.Executable()
	check(t, err)
	c := serve(t, plant(t, "show -> "+self, "0 -> show", "plain"), ro("."), ro(self))
	for i := 1; i <= 5; i++ {
		check(t, os.WriteFile(fmt.Sprint(i), fmt.Appendf(nil, "#!./%d\n", i-1), 0o755))
	}
	for _, text := range shebangs {
		check(t, os.WriteFile("script", []byte(text), 0o755))
		args := []string{"name", "first", ""}
		env := []string{printArgs + "=1", "GORACE=atexit_sleep_ms=0"}
		want, wantErr := (&exec.Cmd{Path: "./script", Args: args, Env: env}).Output()
		how, err := c.Exec(9, "./script", args)
		if wantErr != nil || err != nil {
			if !errors.Is(err, errors.Unwrap(wantErr)) {
				t.Errorf("%q: got %v, want %v", text, err, wantErr)
			}
			continue
		}
		isSelf := sameFile(procfs.Self.DescriptorPath(how.FD), self)
		unix.Close(how.FD)
		if got := fmt.Sprintf("%q", how.Argv); got != string(want) || how.Command != "/proc/self/fd/9" || !isSelf {
			t.Errorf("%q: got %s, want %s; the right binary: %t", text, got, want, isSelf)
		}
	}
	wantErr(t, second(serve(t, "/", ro(".").at("/")).Exec(9, "1", nil)), unix.ENOENT)
}

func sameFile(a, b string) bool {
	first, _ := os.Stat(a)
	other, _ := os.Stat(b)
	return os.SameFile(first, other)
}

func FuzzShebang(f *testing.F) {
	for _, text := range shebangs {
		f.Add(text[2:])
	}
	f.Fuzz(func(t *testing.T, line string) {
		words, err := shebang.Parse([]byte("#!" + line))
		if err != nil {
			return
		}
		first, _, _ := strings.Cut(line[:min(len(line), shebang.Limit)], "\n")
		foreign := func(word string) bool { return strings.Contains(word, "\x00") || !strings.Contains(first, word) }
		if len(words) > 2 || words[0] == "" || strings.ContainsAny(words[0], " \t") || slices.ContainsFunc(words, foreign) {
			t.Fatalf("%q became %q", line, words)
		}
	})
}
