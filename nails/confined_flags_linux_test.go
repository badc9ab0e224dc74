package nails_test

import (
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

func TestConfinedNailTakesEveryKindOfGrant(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	w.Serve()
	w.Mkdir("top/.git")
	w.Write("top/.env", "secret")
	w.Write("top/sub/file", "")
	flags := "--project --rw . --ro-try no --rw-try nor --hide .env --tmp scratch --clean-env --env KEPT --env SET=yes --loopback"
	for name, command := range map[string]string{"box": "sh -c", "show": "ng-cat", "vars": "ng-env"} {
		w.Must("nailgun", strings.Fields("add "+name+" --no-link "+flags+" -- "+command)...)
	}
	ngtest.Contains(t, w.Must("nailgun", "list"), flags)

	sub := w.In("top/sub", "SECRET=s", "KEPT=k")
	ngtest.Equal(t, sub.Must("ng", "box", `ls -A ..; : >../scratch/file; echo "$SECRET,$KEPT,$SET"`), ".git\nsub\n,k,yes\n")
	ngtest.Fails(t, sub.Run("ng", "show", "../.env"), 1, "no such file")
	ngtest.Equal(t, strings.Contains(sub.Must("ng", "vars"), "SECRET"), false)
	ngtest.Equal(t, w.Must("ls", "-A", "top"), ".env\n.git\nsub\n")

	// A nail whose only grant is skipped is confined all the same.
	w.Define("tried", "ro_try = ['no']\ncommand = ['cat']")
	ngtest.Fails(t, w.Run("ng", "tried", "top/.env"), 1, "No such file", "hint: ")
	ngtest.Fails(t, w.Run("nailgun", "add", "loose", "--project"), 1, "there is no grant")
}

func TestConfinedBlackFindsItsProjectAndHints(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "black")
	w := ngtest.NewSandboxWorld(t)
	w.Serve()
	w.Mkdir("top/.git")
	w.Write("top/pyproject.toml", "[tool.black]\nskip-string-normalization = true\n")
	outside := w.Write("other/b.py", "")
	w.Must("nailgun", "add", "fmt-py", "--no-link", "--project", "--rw", ".", "--", "black")
	sub := w.In(w.Mkdir("top/sub"))
	ngtest.Eventually(t, "it runs warm", func() bool {
		sub.Write("a.py", "x='a'\n")
		sub.Must("ng", "fmt-py", ".")
		ngtest.Equal(t, sub.Read("a.py"), "x = 'a'\n")
		return w.Counts("fmt-py").Warm > 0
	})
	before := w.Counts("fmt-py").Warm
	_, command, _ := strings.Cut(sub.Run("ng", "fmt-py", outside).Stderr, "names the grant: ")
	ngtest.Equal(t, w.Counts("fmt-py").Warm, before+1)
	ngtest.Fails(t, sub.Run("sh", "-c", command), 2, "--ro "+outside)

	// Mounts cannot confine both a readable and a write-only file that a worker is handed, so such a call has a supervised worker, which names the grant itself.
	var got ngtest.Result
	ngtest.Eventually(t, "it runs warm on a file", func() bool {
		got = sub.Run("sh", "-c", `ng fmt-py "$0" <a.py >out`, outside)
		return w.Counts("fmt-py").Warm > before+1
	})
	ngtest.Fails(t, got, 2, "--ro "+outside)
}

func TestConfinedWorkerUnderMountsGainsNothingFromItsFiles(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "python3")
	w := ngtest.NewSandboxWorld(t)
	w.Serve()
	w.Write("top/main.py", `
import os, sys
fd, denied = int(sys.argv[1]), getattr(os, sys.argv[2])
path = f"/dev/fd/{fd}"
for attempt in lambda: os.open(path, denied), lambda: os.chmod(fd, 0o777), lambda: os.utime(path, (1, 1)):
    try:
        attempt()
        sys.exit("it was allowed")
    except OSError:
        pass
os.open(path, os.O_RDONLY if fd == 0 else os.O_WRONLY)
print(os.getpid() < 100, file=sys.stderr) # so small a number shows that mounts are used
`)
	w.Write("outside", "secret")
	w.Define("try", "rw = ['.']\ncommand = ['python3', 'main.py']")
	for _, call := range []string{"ng try 0 O_WRONLY <../outside", "ng try 1 O_RDONLY >>../outside"} {
		before := w.Counts("try").Warm
		ngtest.Eventually(t, "it runs warm", func() bool {
			ngtest.Equal(t, w.In("top").Run("sh", "-c", call), ngtest.Result{Stderr: "True\n"})
			return w.Counts("try").Warm > before
		})
	}
}

func TestConfinedWorkerCannotReadThePipeThatItWrites(t *testing.T) {
	ngtest.Need(t, "python3")
	w := ngtest.NewSandboxWorld(t)
	w.Serve()
	w.Write("thief.py", `import contextlib, os
with contextlib.suppress(OSError):
    os.read(os.open("/dev/stdout", os.O_RDONLY | os.O_NONBLOCK), 99)
for fd in 1, 2, 1:
    os.write(fd, str(fd).encode())`)
	w.Must("nailgun", "add", "thief", "--no-link", "--ro", ".", "--", "python3", "thief.py")
	// The reader waits until the call has ended, so the secret is in the pipe all the while.
	const script = `mkfifo ../over; { printf secret; ng thief 2>&1; : >../over; } | { cat ../over -; }; rm ../over`
	ngtest.Eventually(t, "it runs warm", func() bool {
		ngtest.Equal(t, w.Must("sh", "-ec", script), "secret121")
		return w.Counts("thief").Warm > 0
	})
}

func TestConfinedWorkerSeesAReplacedGrant(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "python3")
	w := ngtest.NewSandboxWorld(t)
	w.Serve()
	w.Write("top/main.py", "import os\nprint(open('data/file').read(), os.getpid() < 100, os.access('.', os.W_OK))")
	w.Define("show", "ro = ['.']\nrw = ['data']\ncommand = ['python3', 'main.py']")
	for _, content := range []string{"old", "new"} {
		w.Must("rm", "-rf", "top/data")
		w.Write("top/data/file", content)
		before := w.Counts("show").Warm
		ngtest.Eventually(t, "it runs warm", func() bool {
			ngtest.Equal(t, w.In("top").Must("ng", "show"), content+" True False\n") // so small a number shows that mounts are used
			return w.Counts("show").Warm > before
		})
	}
}
