package python_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// newPyToolWorld makes a world for one of Debian's tools.
func newPyToolWorld(t *testing.T, tool string) pyWorld {
	t.Helper()
	t.Parallel()
	ngtest.Need(t, tool)
	w := ngtest.NewUserWorld(t)
	p := pyWorld{World: w, server: w.Serve()}
	p.compileHost(pySystem)
	return p
}

// holdsMost expects that little was kept from the tool's snapshots, which would only show as lost speed.
func (p pyWorld) holdsMost(label string, share float64) {
	p.T.Helper()
	if imports := p.awaitWorker(label).Imports; imports.Held < share {
		p.T.Errorf("too little is held: %+v", imports)
	}
}

func TestPythonBlack(t *testing.T) {
	ngtest.Slow(t)
	p := newPyToolWorld(t, "black")
	// Each run meets the same files, and its result includes what it made of them.
	format := func(p pyWorld) func(string, ...string) ngtest.Result {
		return func(name string, args ...string) ngtest.Result {
			remembered, _ := filepath.Glob(p.Getenv("XDG_CACHE_HOME") + "/black/*/cache.*")
			for _, file := range remembered {
				ngtest.Check(t, os.Remove(file))
			}
			p.Write("a.py", "x = {'a':1,\n 'b':2}\n")
			p.Write("b.py", "print( 'fine' )\n")
			got := p.Feed("y=( 1 )\n", name, args...)
			got.Stdout += p.Read("a.py") + p.Read("b.py")
			return got
		}
	}
	p.compare(format(p), "black", "a.py")
	ngtest.Contains(t, p.warmBy(format(p), "black", "a.py").Stdout, `{"a": 1, "b": 2}`)
	p.holdsMost("black", 0.9)
	ngtest.Contains(t, p.warmBy(format(p), "black", "-").Stdout, "y = 1\n")
	ngtest.Contains(t, p.warmBy(format(p), "black", "--quiet", ".").Stdout, `print("fine")`)
	other := p.In("other", "UNRELATED=1")
	other.Write("pyproject.toml", "[tool.black]\nskip-string-normalization = true\n")
	ngtest.Contains(t, other.warmBy(format(other), "black", "a.py").Stdout, `{'a': 1, 'b': 2}`)
	p.Write("broken.py", "def (\n")
	ngtest.Equal(t, p.warm("black", "broken.py").Code, 123)
	ngtest.Equal(t, p.warm("black", "--no-such-option").Code, 2)
	p.warmUp("python3", "-m", "black", "--version")
}

func TestPythonYamllint(t *testing.T) {
	ngtest.Slow(t)
	p := newPyToolWorld(t, "yamllint")
	p.Write("a.yaml", "a:   1\n")
	ngtest.Equal(t, p.warmUp("yamllint", "a.yaml").Code, 1)
	p.holdsMost("yamllint", 0.9)
	p.Write("a.yaml", "---\na: 1\n")
	ngtest.Equal(t, p.warm("yamllint", "a.yaml").Code, 0)
	p.Write("a.yaml", "a: [\n")
	ngtest.Contains(t, p.warm("yamllint", "-f", "colored", ".").Stdout, "syntax error")
	other := p.In("other", "YAMLLINT_CONFIG_FILE="+p.Write("rules", "rules: {line-length: {max: 2}}\n"))
	other.Write("b.yaml", "b: 1\n")
	ngtest.Contains(t, other.warm("yamllint", ".").Stdout, "line too long")
	p.warm("yamllint", "absent.yaml")
}

func TestPythonPylint(t *testing.T) {
	ngtest.Slow(t)
	p := newPyToolWorld(t, "pylint")
	lint := []string{"pylint", "--persistent=n", "a.py"}
	p.Write("a.py", "import helper\nprint(helper.VALUE, __import__('os'))\n")
	p.Write("helper.py", "")
	ngtest.Contains(t, p.warmUp(lint...).Stdout, "no-member")
	p.holdsMost("pylint", 0.9)
	if testing.Short() {
		return
	}
	p.Write("helper.py", "VALUE = 1\n")
	ngtest.Equal(t, strings.Contains(p.warm(lint...).Stdout, "no-member"), false)
	other := p.In("other", "PYLINTRC="+p.Write("rc", "[MAIN]\ndisable=C\n"))
	other.Write("a.py", "x = 1\n")
	other.same(lint...)
	ngtest.Equal(t, other.warm(lint...).Code, 0)
	p.Write("a.py", "def (\n")
	ngtest.Contains(t, p.warm("pylint", "--persistent=n", "--jobs=2", "a.py").Stdout, "syntax-error")
}

func TestPythonMercurial(t *testing.T) {
	ngtest.Slow(t)
	p := newPyToolWorld(t, "hg")
	p.Must("hg", "init", "one")
	p.Must("hg", "init", "two")
	one, two := p.In("one", "HGUSER=one"), p.In("two", "HGUSER=two", "HGPLAIN=1")
	one.Write("a", "first\n")
	ngtest.Equal(t, one.warmUp("hg", "status").Stdout, "? a\n")
	p.holdsMost("hg", 0.5)
	one.Write("b", "")
	ngtest.Equal(t, one.warm("hg", "status").Stdout, "? a\n? b\n")
	if testing.Short() {
		return
	}

	// Mercurial reads its arguments and much of the environment as it is imported.
	one.Must("ng", "hg", "commit", "--addremove", "--message", "in one")
	two.Write("c", "")
	two.Must("ng", "hg", "commit", "--addremove", "--message", "in two")
	log := []string{"hg", "log", "--template", "{user}: {desc}: {files}"}
	ngtest.Equal(t, one.warmUp(log...).Stdout, "one: in one: a b")
	ngtest.Equal(t, two.warmUp(log...).Stdout, "two: in two: c")
	one.Write("a", "second\n")
	ngtest.Contains(t, one.warmUp("hg", "diff", "--nodates").Stdout, "+second")
	ngtest.Fails(t, p.warmUp("hg", "status"), 255, "no repository found")
}
