package sandbox_test

import (
	"net"
	"strconv"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// hinted runs a script that must fail, and returns the flags of its hint as they were printed.
func hinted(w *ngtest.World, flags, script string) string {
	w.T.Helper()
	got := w.Run("sh", "-c", "exec fsbroker run --explain "+flags+` -- sh -ec "$0"`, script)
	_, hint, _ := strings.Cut(got.Stderr, ", use ")
	if got.Code == 0 {
		w.T.Fatalf("%s succeeded", script)
	}
	return strings.TrimSuffix(hint, "\n")
}

func TestSandboxHintsCanBePasted(t *testing.T) {
	ngtest.Need(t, "bash", "zsh", "fish")
	w := ngtest.NewSandboxWorld(t)
	for _, name := range []string{"a$(date>PASTED)", "b`date>PASTED` (x) *!", `c\';date>PASTED;'"`, "d\n\n\x1b[2J\xff'é"} {
		w.Write(name, "found")
		hint := hinted(w.In(".", "NAME="+name), "", `cat "$NAME"`)
		ngtest.Equal(t, strings.ContainsAny(hint, "\n\x1b"), false)
		for _, shell := range []string{"sh", "bash", "zsh", "fish"} {
			ngtest.Equal(t, w.Must(shell, "-c", "printf '[%s]' "+hint), "[--ro]["+w.Path(name)+"]")
		}
	}
	ngtest.Equal(t, w.Run("test", "-e", "PASTED").Code, 1)
}

func TestSandboxHintsAreNarrowAndLast(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	for _, name := range []string{"many/a", "many/b", "many/c", "many/d", "out/old", "env/lib/x", "store/x"} {
		w.Write(name, "")
	}
	w.Write("env/bin/tool", "#!/bin/sh\n")
	w = w.In(".", "TOOL_DIR="+w.Path("store"))
	for script, want := range map[string]string{
		"cat many/a":                  "--ro " + w.Path("many/a"),
		"cat many/a many/b many/c":    "--ro " + w.Path("many"),
		"mktemp out/tmpXXXXXX":        "--rw " + w.Path("out"),
		"echo >out/log.4711":          "--rw " + w.Path("out"),
		"echo >out/report.txt":        "--create " + w.Path("out/report.txt"),
		"mkdir ~/.tool":               "--create " + w.Getenv("HOME") + "/.tool",
		"rm out/old":                  "--rw " + w.Path("out"),
		"env/bin/tool":                "--ro " + w.Path("env"),
		`echo >"$TOOL_DIR/x"`:         "--rw " + w.Path("store"),
		"mktemp ../run/nailgun.XXXXX": "", // the directory holds the server's socket
		"echo >../config/nailgun":     "",
	} {
		hint := hinted(w, "", script)
		ngtest.Equal(t, script+": "+hint, script+": "+want)
		if want != "" {
			w.Must("sh", "-c", "fsbroker run "+hint+` -- sh -ec "$0"`, script)
		}
	}
}

func TestSandboxHintsForMovesAndCopies(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	for _, c := range []struct{ given, script, want string }{
		{"", "mv a/f a/g", "--rw ./a"},
		{"", "mv a/f b/g", "--rw ./a --create ./b/g"},
		{"", "mv a/f b", "--rw ./a --rw ./b"},
		{"--ro .", "mv a/f b/old", "--rw ./a --rw ./b"},
		{"--rw b", "mv a/f b/old", "--rw ./a"},
		{"--ro a", "cp a/f b/g", "--create ./b/g"},
		{"--ro .", "cp a/f b", "--create ./b/f"},
	} {
		w.Must("sh", "-ec", "rm -rf a b; mkdir a b; : >a/f; : >b/old")
		hint := hinted(w, c.given, c.script)
		ngtest.Equal(t, c.script+": "+strings.ReplaceAll(hint, w.Path("."), "."), c.script+": "+c.want)
		w.Must("sh", "-c", "fsbroker run "+c.given+" "+hint+" -- "+c.script)
	}
	ngtest.Equal(t, hinted(w, "--rw a --rw b", "ln b/old a/link"), "--rw "+w.Path("."))
}

func TestSandboxExplainAlwaysAnswers(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	explain := func(script string) string {
		return w.Run("fsbroker", "run", "--explain", "--", "sh", "-ec", script).Stderr
	}
	ngtest.Contains(t, explain("mktemp ~/XXXXXX"), "wanted to change "+w.Getenv("HOME")+"; no flag is offered")
	ngtest.Equal(t, explain("false"), "fsbroker: hint: no grant seems to be missing\n")
	ngtest.Equal(t, explain("true"), "")
	cache := w.Getenv("XDG_CACHE_HOME")
	w.Mkdir(cache + "/old")
	const fill = `cd "$XDG_CACHE_HOME"; mkdir -p old; : >old/file`
	ngtest.Contains(t, explain(fill), "; --rw "+cache+"/old would keep it")
	ngtest.Contains(t, explain(`mkdir "$XDG_CACHE_HOME/new"`), "; --create "+cache+"/new would keep it")
	ngtest.Equal(t, w.Run("fsbroker", "run", "--explain", "--rw", cache+"/old", "--", "sh", "-ec", fill), ngtest.Result{})
	w.Must("test", "-e", cache+"/old/file")
}

func TestSandboxHintsDoNotMislead(t *testing.T) {
	ngtest.Need(t, "git")
	w := ngtest.NewSandboxWorld(t)
	w.Write("top/sub/file", "a")
	w.In("top").Must("git", "init", "-q")
	sub := w.In("top/sub")
	ngtest.Equal(t, hinted(sub, "--rw .", "git status"), "--rw "+w.Path("top"))
	ngtest.Contains(t, sub.Run("fsbroker", "run", "--explain", "--ro", "file", "--", "sed", "-i", "s/a/b/", "file").Stderr,
		sub.Path("file")+" cannot be replaced until its own grant is dropped")
	ngtest.Contains(t, w.In("top").Run("fsbroker", "run", "--explain", "--rw", ".", "--ro", ".git", "--", "git", "add", "sub").Stderr,
		w.Path("top/.git")+" stays read-only until its read-only grant is dropped")
}

func TestSandboxNamesTheProgramThatItPassedOver(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	own := w.Write("own/sh", "#!/bin/sh\necho own\n")
	w = w.In(".", "PATH="+w.Path("own")+":"+w.Getenv("PATH"))
	said := own + " is not granted, so "
	ngtest.Contains(t, w.Run("fsbroker", "run", "--", "sh", "-c", "false").Stderr, said)
	ngtest.Contains(t, w.Run("fsbroker", "run", "--explain", "--", "sh", "-c", "true").Stderr, said)
	ngtest.Equal(t, w.Run("fsbroker", "run", "--explain", "--ro", "own", "--", "sh"), ngtest.Result{Stdout: "own\n"})
	c := w.OpenConsole()
	ngtest.Contains(t, c.Run("fsbroker run -- sh -c true"), said)
}

func TestSandboxFirstHintIsEnough(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "git", "python3", "ccache", "cc", "npm")
	outside, err := net.Listen("tcp", "127.0.0.1:0")
	ngtest.Check(t, err)
	defer outside.Close()
	const commit = "git -c user.name=n -c user.email=e@example.org commit -q --allow-empty -m one"
	for name, c := range map[string]struct{ setup, script, flag string }{
		"identity": {`printf '[user]\nname=n\nemail=e@example.org\n' >~/.gitconfig; git init -q`, "git commit -q --allow-empty -m one", "--ro"},
		"worktree": {"cd ..; git init -q main; cd main; " + commit + "; git worktree add -q ../here", ": >f; git add f; " + commit, "--rw"},
		"ccache":   {"echo 'int x;' >m.c; ccache cc -c m.c", "ccache cc -c m.c", "--rw"},
		"npm": {`mkdir package; echo '{"name":"dep","version":"1.0.0"}' >package/package.json; tar czf dep.tgz package; echo {} >package.json`,
			"npm install --offline --no-audit --no-update-notifier ./dep.tgz", "--create"},
		"loopback": {"", `python3 -c 'import socket as s; l = s.create_server(("localhost", 0)); s.create_connection(l.getsockname())'`, "--loopback"},
		"net":      {"", `python3 -c 'import socket as s; s.create_connection(("127.0.0.1", ` + strconv.Itoa(outside.Addr().(*net.TCPAddr).Port) + `))'`, "--connect localhost:"},
	} {
		t.Run(name, func(t *testing.T) {
			w := ngtest.NewSandboxWorld(t)
			w = w.In(w.Mkdir("here"), "CCACHE_DIR="+w.Path("store/ccache"))
			w.Must("sh", "-ec", c.setup)
			hint := hinted(w, "--rw .", c.script)
			ngtest.Contains(t, hint, c.flag)
			w.Must("sh", "-c", "fsbroker run --rw . "+hint+` -- sh -ec "$0"`, c.script)
		})
	}
}
