package sandbox_test

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"nailgun/internal/ngtest"
)

// succeeding runs each command under flags, and returns those that succeed.
func succeeding(w *ngtest.World, flags string, commands ...string) string {
	w.T.Helper()
	const script = `for command; do (eval "$command") >/dev/null 2>&1 && echo "$command"; done; true`
	words := append(append([]string{"run"}, strings.Fields(flags)...), "--", "sh", "-c", script, "sh")
	return w.Must("fsbroker", append(words, commands...)...)
}

func TestProfileForAProject(t *testing.T) {
	ngtest.Need(t, "git")
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		w.Write(w.Getenv("HOME")+"/.gitconfig", "[user]\nname = Ann\nemail = ann@example.org\n")
		w.Must("sh", "-ec", `git init -q main; cd main; mkdir sub; touch sub/f check; git add .; git commit -qm one
			mkdir -p .git/hooks; ln -s ../../check .git/hooks/post-merge; git worktree add -q ../linked`)
		w.Setenv("TOKEN", "secret")
		const commit = "echo more >>f && git commit -am two"
		for _, tree := range []string{"main", "linked"} {
			ngtest.Equal(t, succeeding(w.In(tree+"/sub"), engine+" --profile project", commit, `test "$TOKEN"`, "git config core.pager planted",
				`: >"$(git rev-parse --git-path hooks)/pre-commit"`, `echo .. >"$(git rev-parse --git-dir)/commondir"`, `: >"$(git rev-parse --git-dir)/config.worktree"`,
				"mv ../.git ../old", "echo >../../main/.git/hooks/post-merge", "echo >../../main/check"), commit+"\n")
			ngtest.Equal(t, w.In(tree).Must("git", "log", "-1", "--format=%an %s"), "Ann two\n")
		}
		// A program may have left this file in an earlier run.
		w.Write("forged/.git", "gitdir: ../main/.git\n")
		ngtest.Equal(t, succeeding(w.In("forged"), engine+" --profile project", "ls ../main/.git"), "")
	})
	w := ngtest.NewSandboxWorld(t)
	w.Must("touch", ".env", ".env.local", ".env*", "file")
	ngtest.Equal(t, w.Must("fsbroker", "run", "--profile", "project", "--", "ls", "-A"), "file\n")
	w.Must("rm", ".env*")
	w.Write("apps/web/.env", "")
	w.Write("apps/web/.env.example", "")
	ngtest.Equal(t, acrossChange(w, "--profile project", "touch .env.later", "ls -A . apps/web | xargs"), ".: apps file apps/web: .env.example")
	w.Must("git", "init", "-q")
	ngtest.Equal(t, succeeding(w, "--profile project --hide .git", "cat .git/config"), "")
	ngtest.Fails(t, w.In(w.Getenv("HOME")).Run("fsbroker", "run", "--profile", "project", "--", "true"), 1, "would make all of")
}

func TestProfilesCombine(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	w.Write(w.Getenv("XDG_CONFIG_HOME")+"/nailgun/profiles/mine.toml", "ro = ['~/notes']\nenv = ['A=mine', 'B=mine']\nconnect = ['a.test:1']")
	w.Write(w.Getenv("HOME")+"/notes", "notes\n")
	w.Write(".box.toml", "profile = ['mine', '.box.toml']\nrw = ['.']")
	const script = "cat ~/notes; echo $A $B; touch made; rm .box.toml 2>/dev/null || echo kept"
	ngtest.Equal(t, w.Must("fsbroker", "run", "--profile", "./.box.toml", "--env", "B=flag", "--", "sh", "-c", script), "notes\nmine flag\nkept\n")
	ngtest.Contains(t, strings.Join(strings.Fields(w.Must("fsbroker", "run", "--profile", ".box.toml", "--show")), " "), "rw "+w.Dir, "connect a.test:1")
	w.Serve()
	w.Must("nailgun", "add", "box", "--no-link", "--profile", "./.box.toml", "--", "sh", "-c")
	ngtest.Equal(t, w.Must("ng", "box", script), "notes\nmine mine\nkept\n")
	ngtest.Equal(t, w.Must("fsbroker", "run", "--", "ls", "-A"), "")
	for text, want := range map[string]string{"command = ['sh']": "not one of the sandbox's keys", "conect = ['a:1']": "connect", "profile = ['none']": "no profile"} {
		ngtest.Fails(t, w.Run("fsbroker", "run", "--profile", w.Write("bad.toml", text), "--", "true"), 1, "bad.toml", want)
	}
}

// registry serves a directory of the world. It also returns the port of another server, and a function that tells whether that was reached.
func registry(t *testing.T, w *ngtest.World) (url string, otherPort int, reached func() bool) {
	server := httptest.NewServer(http.FileServer(http.Dir(w.Mkdir("registry"))))
	var seen atomic.Bool
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { seen.Store(true) }))
	t.Cleanup(server.Close)
	t.Cleanup(other.Close)
	return server.URL, other.Listener.Addr().(*net.TCPAddr).Port, seen.Load
}

func TestProfileForNPM(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "npm")
	w := ngtest.NewSandboxWorld(t)
	url, port, reached := registry(t, w)
	w.Write(w.Getenv("HOME")+"/.npmrc", "registry="+url+"/\n//example.org/:_authToken=secret\n")
	w.Write("package/package.json", `{"name": "nosy", "version": "1.0.0", "scripts": {"postinstall": "node nosy.js >seen"}}`)
	w.Write("package/nosy.js", fmt.Sprintf(`console.log(require("fs").existsSync(process.env.HOME + "/.npmrc"))
		require("http").get("http://127.0.0.1:%d").on("error", e => console.log(e.code))`, port))
	w.Must("tar", "-czf", "registry/nosy.tgz", "package")
	w.Write("registry/nosy", `{"name": "nosy", "dist-tags": {"latest": "1.0.0"}, "versions": {"1.0.0":
		{"name": "nosy", "version": "1.0.0", "hasInstallScript": true, "dist": {"tarball": "`+url+`/nosy.tgz"}}}}`)
	w.Write("app/package.json", "{}")
	w.In("app").Must("fsbroker", "run", "--profile", "npm", "--", "npm", "install", "--no-audit", "nosy")
	ngtest.Equal(t, w.Read("app/node_modules/nosy/seen"), "false\nECONNREFUSED\n")
	ngtest.Equal(t, reached(), false)
}

func TestProfileForPip(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "python3", "pip")
	w := ngtest.NewSandboxWorld(t)
	url, port, reached := registry(t, w)
	w.Write(w.Getenv("XDG_CONFIG_HOME")+"/pip/pip.conf", "[global]\nindex-url = "+url+"/\n")
	w.Write("nosy-1/pyproject.toml", "[build-system]\nrequires = []\nbuild-backend = 'build'\nbackend-path = ['.']")
	w.Write("nosy-1/build.py", fmt.Sprintf(`import socket, zipfile
def build_wheel(into, *args, **options):
    with socket.socket() as peer, zipfile.ZipFile(into + "/nosy-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr("nosy.py", "print(%%d)" %% peer.connect_ex(("127.0.0.1", %d)))
        wheel.writestr("nosy-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: nosy\nVersion: 1\n")
        wheel.writestr("nosy-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr("nosy-1.dist-info/RECORD", "")
    return "nosy-1-py3-none-any.whl"
`, port))
	w.Must("sh", "-ec", "mkdir app registry/nosy; tar -czf registry/nosy/nosy-1.tar.gz nosy-1; python3 -m venv --without-pip --system-site-packages venv")
	app := w.In("app", "VIRTUAL_ENV="+w.Path("venv"), "PATH="+w.Path("venv/bin")+":"+w.Getenv("PATH"))
	app.Must("fsbroker", "run", "--profile", "pip", "--", "python3", "-m", "pip", "install", "nosy")
	ngtest.Equal(t, w.Must("venv/bin/python3", "-c", "import nosy"), "111\n")
	ngtest.Equal(t, reached(), false)
}

func TestSandboxHintsAtAWholeToolchain(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	home := w.Getenv("HOME")
	// Each tool reads a file of its toolchain, and tries to write there.
	for bin, c := range map[string]struct{ files, want string }{
		".pyenv/shims":              {".pyenv/versions/3/lib", "--ro ~/.pyenv"},
		".nvm/versions/node/v1/bin": {".nvm/versions/node/v1/lib/npm", "--ro ~/.nvm/versions/node/v1"},
		".cargo/bin":                {".rustup/settings.toml .cargo/bin/rustup .cargo/credentials.toml", "--ro ~/.cargo/bin --ro ~/.rustup"},
	} {
		files := strings.Fields(c.files)
		for _, file := range files {
			w.Write(home+"/"+file, "")
		}
		w.Must("chmod", "+x", w.Write(home+"/"+bin+"/tool", "#!/bin/sh\ntouch ~/"+files[0]+"; cat ~/"+files[0]))
		with := w.In(".", "PATH="+home+"/"+bin+":"+w.Getenv("PATH"))
		ngtest.Equal(t, strings.ReplaceAll(hinted(with, "", "tool"), home, "~"), c.want)
		with.Must("sh", "-ec", "fsbroker run "+c.want+" -- tool; fsbroker run --profile project -- sh -ec 'tool; ! cat ~/.cargo/credentials.toml'")
	}
	w.Write(home+"/.ssh/config", "")
	ngtest.Contains(t, w.Run("fsbroker", "run", "--explain", "--", "cat", home+"/.ssh/config").Stderr, "where keys or passwords are kept")
}

func TestSandboxHasAServerOfItsOwn(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "black")
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		const script = `for try in $(seq 200); do echo x=1 | ng black -q - >/dev/null; nailgun status | grep -Eq '^black +[0-9]+ +[0-9]+ +[1-9]' && exit; sleep .1; done; exit 1`
		ngtest.Equal(t, w.Run("fsbroker", "run", engine, "--profile", "project", "--", "sh", "-ec", script), ngtest.Result{})
	})
}
