package sandbox_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// acrossChange runs the script outside while a confined shell waits, and then the script inside. It returns all that the latter prints.
func acrossChange(w *ngtest.World, flags, outside, inside string) string {
	w.T.Helper()
	words := slices.Concat([]string{"run", "--no-hint"}, strings.Fields(flags), []string{"--", "sh", "-c", "echo ready; cat; exec 2>/dev/null; " + inside})
	stdin, next, wait := startWithLines(w, w.Command("fsbroker", words...))
	ngtest.Equal(w.T, next(), "ready")
	w.Must("sh", "-ec", outside)
	stdin.Close()
	var lines []string
	for line := next(); line != ""; line = next() {
		lines = append(lines, line)
	}
	wait()
	return strings.Join(lines, " ")
}

func TestThreatModelProtectionsOutliveReplacement(t *testing.T) {
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		const plant = "mkdir -p kept a/kept; for f in file kept/f a/kept/f; do echo %s >$f; done"
		w.Must("sh", "-ec", fmt.Sprintf(plant, "old"))
		const attempts = `for f in file kept/f a/kept/f; do
				for try in "echo x >>$f" "echo x >$f.new && mv $f.new $f" "rm $f" "mv $f taken" "chmod 0 $f" "touch $f" "ln $f alias" "test -w $f"; do
					(eval "$try") && echo "$try"
				done
			done
			for try in "mkdir kept/d" "ln -s x kept/l" "mkfifo kept/p" "mv kept gone" "mv a gone" "cd kept && : >new"; do (eval "$try") && echo "$try"; done
			mv file.new a/moved && cat file`
		got := acrossChange(w, engine+" --rw . --ro file --ro kept --ro a/kept", "rm -r file kept; mv a old; "+fmt.Sprintf(plant, "new"), attempts)
		ngtest.Equal(t, got, "new")
		ngtest.Equal(t, w.Must("sh", "-c", "cat file kept/* a/kept/*"), "new\nnew\nnew\n")
	})
}

func TestThreatModelHiddenFilesOutliveReplacement(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	w.Write("covered/f", "old")
	w.Write("secret", "old")
	const replace = "echo new >t; mv t secret; rm -r covered; mkdir covered; echo new >covered/f"
	for _, flags := range []string{"--hide secret --hide covered", "--tmp covered --hide sec*"} {
		ngtest.Equal(t, acrossChange(w, "--rw . "+flags, replace, "cat secret covered/f; echo end"), "end")
	}
	ngtest.Equal(t, acrossChange(w, "--rw . --tmp covered", replace, "cat covered/f; echo end"), "end")
}

func TestEnginesFollowAGrantedName(t *testing.T) {
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		w.Must("sh", "-c", "for f in read written gone sibling; do echo old >$f; done")
		const replace = "for f in read written made; do echo new >t; mv t $f; done; rm gone"
		got := acrossChange(w, engine+" --ro read --rw written --ro gone --create made", replace, "echo more >>written; echo x >>read; ls -A; cat read written made")
		ngtest.Equal(t, got, "made read written new new more new")
		// The end of its input is all that tells this shell of the change.
		ngtest.Equal(t, acrossChange(w, engine+" --ro read", "echo next >t; mv t read", "read -r line <read; echo $line"), "next")
	})
}

func TestEnginesCreateAndRemoveAName(t *testing.T) {
	const script = `cp /bin/echo out; ./out ran; rm out; ln -s /etc/passwd out; readlink out; rm out
		mkdir -p out/d; cd out; test -w .; echo text >a; mv a "$PWD/d/b"; ln d/b c; chmod 700 .; cat c; cd ..
		! touch sibling 2>/dev/null; ! touch out/../sibling 2>/dev/null; rm -r out; test ! -e out; echo last >out`
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		for _, around := range [][]string{nil, {"--ro", "."}} {
			got := w.Run("fsbroker", slices.Concat([]string{"run", engine, "--create", "out"}, around, []string{"--", "sh", "-ec", script})...)
			ngtest.Equal(t, got, ngtest.Result{Stdout: "ran\n/etc/passwd\ntext\n"})
			ngtest.Equal(t, w.Must("sh", "-c", "ls; cat out; rm out"), "out\nlast\n")
		}
	})
}

func TestThreatModelWhatAPrivateDirectoryCovers(t *testing.T) {
	ngtest.Need(t, "gcc")
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		w.Write("main.c", "int main(void) { return 0; }")
		w.Write("covered/data", "original")
		w.Must("sh", "-ec", `cp /lib/*/ld-linux-*.so.? covered/loader; gcc -o loaded -Wl,--dynamic-linker="$PWD/covered/loader" main.c; ./loaded`)
		const script = `fsbroker run "$0" --no-hint --rw . --tmp covered -- sh -c '! ./loaded && ! echo x >/dev/stdin && ! cat /dev/fd/3 3>&1 >/dev/null' <covered/data >>covered/output`
		ngtest.Equal(t, w.Run("sh", "-c", script, engine).Code, 0)
		ngtest.Equal(t, w.Read("covered/data"), "original")
	})
}

func TestThreatModelTheLog(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	const script = "exec 2>/dev/null; cat /decoy; true >sub/log || rm sub/log || mv sub other || echo kept"
	w.Mkdir("sub")
	ngtest.Equal(t, w.Must("fsbroker", "run", "--rw", ".", "--log", "sub/log", "--", "sh", "-c", script), "kept\n")
	ngtest.Fails(t, w.Run("fsbroker", "serve", "--rw", ".:/work", "--log", "sub/log", "--", "fsbroker", "rm", "/work/sub/log"), 1, "read-only")
	ngtest.Contains(t, strings.Join(w.BrokerLog(w.Path("sub/log")), "\n"), "/decoy ENOENT")
}

func TestSandboxHidesByPattern(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	w.Mkdir("notes [old]")
	w = w.In("notes [old]")
	for _, name := range []string{".env", ".env.local", "a/b/key.pem", "key.pem", "x1", "x[1]"} {
		w.Write(name, "")
	}
	list := func(flags ...string) ngtest.Result {
		return w.Run("fsbroker", slices.Concat([]string{"run", "--rw", "."}, flags, []string{"--", "sh", "-c", "echo $(find . -type f | LC_ALL=C sort)"})...)
	}
	ngtest.Equal(t, list("--project", "--hide", ".env*", "--hide", "**/*.pem", "--hide", "x[1]"), ngtest.Result{Stdout: "./x1\n"})
	ngtest.Contains(t, list("--literal", "--hide", ".env*").Stdout, "./.env ./.env.local")
	ngtest.Fails(t, list("--hide", "*/../x1"), 1, "cannot hide", "..")
	ngtest.Contains(t, w.Must("fsbroker", "run", "--show", "--project", "--rw", ".", "--hide", "later"), w.Path("later"))
	ngtest.Contains(t, list("--hide", "/usr/*/*/*.none").Stdout, "./x1") // the system's loader lies where that could match
	ngtest.Fails(t, list("--hide", "[a"), 1, "cannot hide", "syntax")
	ngtest.Check(t, os.Chmod(w.Path("a"), 0o300))
	ngtest.Fails(t, list("--hide", "**/*.pem"), 1, "cannot hide", "permission denied")
	ngtest.Check(t, os.Chmod(w.Path("a"), 0o700))
}

func TestThreatModelAPatternHidesLaterFiles(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	w.Write("a/open", "open\n")
	const plant = "mkdir -p a/b/c.pem; for f in .env.local a/b/key.pem a/b/c.pem/in a/secret a/.env; do echo $f >$f; done; cp /bin/true a/tool.pem; ln -s a/secret link"
	const attempts = `for f in .env.local a/b/key.pem a/b/c.pem/in a/secret a/tool.pem a/b/../secret; do
			for try in "cat $f" "test -e $f" "./$f" ": >$f" "mkdir $f" "rm $f" "mv $f taken" "ln $f alias" "mv a/open $f" "fsbroker cat $f"; do
				(eval "$try") && echo "$try"
			done
		done
		cat link; mkdir deeper; mv a deeper && echo moved; cp /bin/echo a/b/echo; mv a z; z/b/echo ran; fsbroker ls z; grep -r . z/open z/.env; find . -type f | LC_ALL=C sort`
	got := acrossChange(w, "--rw . --hide .env* --hide **/*.pem --hide */secret --ro "+ngtest.BinDir(), plant, attempts)
	ngtest.Equal(t, got, "ran .env b open z/open:open z/.env:a/.env ./z/.env ./z/b/echo ./z/open")
	ngtest.Equal(t, w.Must("cat", ".env.local", "z/secret"), ".env.local\na/secret\n")
}

// A binary's loader is opened by the kernel, so only Landlock can keep a hidden one from running.
func TestThreatModelAPatternHidesALaterLoader(t *testing.T) {
	ngtest.Need(t, "gcc")
	for pattern, loader := range map[string]string{"*.so": "ld.so", "**/*.so": "sub/ld.so"} {
		w := ngtest.NewSandboxWorld(t)
		w.Write("sub/main.c", "int main(void) { return 0; }")
		w.Must("gcc", "-o", "loaded", "-Wl,--dynamic-linker="+w.Path(loader), "sub/main.c")
		ngtest.Equal(t, acrossChange(w, "--rw . --hide "+pattern, "cp /lib/*/ld-linux-*.so.? "+loader+"; ./loaded", "./loaded || echo refused"), "refused")
	}
}

func TestSandboxWarnsOfAHiddenFileThatIsTracked(t *testing.T) {
	ngtest.Need(t, "git")
	for _, setUp := range []string{"git init -q", "git init -q --object-format=sha256; git config index.version 4"} {
		w := ngtest.NewSandboxWorld(t)
		w.Must("sh", "-ec", setUp+"; mkdir config; touch config/a config/secrets.yml untracked; git add config")
		words := []string{"run", "--rw", ".", "--hide", "config/secrets.yml", "--hide", "untracked", "--", "git", "diff", "--name-only"}
		got := w.Run("fsbroker", words...)
		ngtest.Equal(t, got.Stdout, "config/secrets.yml\n")
		_, advice, _ := strings.Cut(got.Stderr, ", run ")
		w.Must("sh", "-c", advice)
		ngtest.Equal(t, w.Run("fsbroker", words...), ngtest.Result{})
	}
}

func TestEnginesTakeManyGrants(t *testing.T) {
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) {
		// The limit leaves room for one descriptor for each directory.
		const script = `seq -f d%g 300 | xargs mkdir; seq 300 | xargs touch; ulimit -n 450
			fsbroker run "$0" $(seq -f --ro=d%g -- 300) $(seq -f --ro=%g -- 300) -- ls | wc -l`
		ngtest.Equal(t, w.Must("sh", "-ec", script, engine), "600\n")
	})
}
