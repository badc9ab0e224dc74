package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// newPyToolWorld makes a world for one of Debian's tools.
func newPyToolWorld(t *testing.T, tool string) pyWorld {
	t.Helper()
	t.Parallel()
	need(t, tool)
	w := newUserWorld(t)
	return pyWorld{world: w, server: w.serve()}
}

// holdsAll expects that no module was kept from the tool's worker, which would only show as lost speed.
func (p pyWorld) holdsAll() {
	p.t.Helper()
	for line := range strings.Lines(p.read(p.server.log)) {
		if strings.Contains(line, "module not held") {
			p.t.Error(line)
		}
	}
}

func TestPythonBlack(t *testing.T) {
	p := newPyToolWorld(t, "black")
	// Each run meets the same files, and its result includes what it made of them.
	format := func(p pyWorld) func(string, ...string) result {
		return func(name string, args ...string) result {
			remembered, _ := filepath.Glob(p.getenv("XDG_CACHE_HOME") + "/black/*/cache.*")
			for _, file := range remembered {
				check(t, os.Remove(file))
			}
			p.write("a.py", "x = {'a':1,\n 'b':2}\n")
			p.write("b.py", "print( 'fine' )\n")
			got := p.feed("y=( 1 )\n", name, args...)
			got.stdout += p.read("a.py") + p.read("b.py")
			return got
		}
	}
	p.compare(format(p), "black", "a.py")
	contains(t, p.warmBy(format(p), "black", "a.py").stdout, `{"a": 1, "b": 2}`)
	p.holdsAll()
	contains(t, p.warmBy(format(p), "black", "-").stdout, "y = 1\n")
	contains(t, p.warmBy(format(p), "black", "--quiet", ".").stdout, `print("fine")`)
	other := p.in("other", "UNRELATED=1")
	other.write("pyproject.toml", "[tool.black]\nskip-string-normalization = true\n")
	contains(t, other.warmBy(format(other), "black", "a.py").stdout, `{'a': 1, 'b': 2}`)
	p.write("broken.py", "def (\n")
	equal(t, p.warm("black", "broken.py").code, 123)
	equal(t, p.warm("black", "--no-such-option").code, 2)
	p.warmUp("python3", "-m", "black", "--version")
}

func TestPythonYamllint(t *testing.T) {
	p := newPyToolWorld(t, "yamllint")
	p.write("a.yaml", "a:   1\n")
	equal(t, p.warmUp("yamllint", "a.yaml").code, 1)
	p.holdsAll()
	p.write("a.yaml", "---\na: 1\n")
	equal(t, p.warm("yamllint", "a.yaml").code, 0)
	p.write("a.yaml", "a: [\n")
	contains(t, p.warm("yamllint", "-f", "colored", ".").stdout, "syntax error")
	other := p.in("other", "YAMLLINT_CONFIG_FILE="+p.write("rules", "rules: {line-length: {max: 2}}\n"))
	other.write("b.yaml", "b: 1\n")
	contains(t, other.warm("yamllint", ".").stdout, "line too long")
	p.warm("yamllint", "absent.yaml")
}

func TestPythonPylint(t *testing.T) {
	p := newPyToolWorld(t, "pylint")
	lint := []string{"pylint", "--persistent=n", "a.py"}
	p.write("a.py", "import helper\nprint(helper.VALUE, __import__('os'))\n")
	p.write("helper.py", "")
	contains(t, p.warmUp(lint...).stdout, "no-member")
	p.holdsAll()
	if testing.Short() {
		return
	}
	p.write("helper.py", "VALUE = 1\n")
	equal(t, strings.Contains(p.warm(lint...).stdout, "no-member"), false)
	other := p.in("other", "PYLINTRC="+p.write("rc", "[MAIN]\ndisable=C\n"))
	other.write("a.py", "x = 1\n")
	other.same(lint...)
	equal(t, other.warm(lint...).code, 0)
	p.write("a.py", "def (\n")
	contains(t, p.warm("pylint", "--persistent=n", "--jobs=2", "a.py").stdout, "syntax-error")
}

func TestPythonMercurial(t *testing.T) {
	p := newPyToolWorld(t, "hg")
	p.must("hg", "init", "one")
	p.must("hg", "init", "two")
	one, two := p.in("one", "HGUSER=one"), p.in("two", "HGUSER=two", "HGPLAIN=1")
	one.write("a", "first\n")
	equal(t, one.warmUp("hg", "status").stdout, "? a\n")
	p.holdsAll()
	one.write("b", "")
	equal(t, one.warm("hg", "status").stdout, "? a\n? b\n")
	if testing.Short() {
		return
	}

	// Mercurial reads its arguments and much of the environment as it is imported.
	one.must("ng", "hg", "commit", "--addremove", "--message", "in one")
	two.write("c", "")
	two.must("ng", "hg", "commit", "--addremove", "--message", "in two")
	log := []string{"hg", "log", "--template", "{user}: {desc}: {files}"}
	equal(t, one.warmUp(log...).stdout, "one: in one: a b")
	equal(t, two.warmUp(log...).stdout, "two: in two: c")
	one.write("a", "second\n")
	contains(t, one.warmUp("hg", "diff", "--nodates").stdout, "+second")
	fails(t, p.warmUp("hg", "status"), 255, "no repository found")
}
