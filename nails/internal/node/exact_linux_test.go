package node_test

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/txtar"
	"golang.org/x/sys/unix"

	"nailgun/internal/ngtest"
)

func TestNodeWarmIsAsBare(t *testing.T) {
	ngtest.Slow(t)
	programs, err := txtar.ParseFile("testdata/programs.txtar")
	ngtest.Check(t, err)
	onEachNode(t, func(t *testing.T, node string) {
		w := newWorld(t, node)
		for _, file := range programs.Files {
			w.Write(file.Name, string(file.Data))
		}
		w.Setenv("NODE_NO_WARNINGS", "1")       // A warning has the process id.
		w.warmAsBare("NG node run.js twice.js") // so that counter.js is prepared for all
		for _, file := range programs.Files {
			if name, isCase := strings.CutPrefix(file.Name, "cases/"); isCase {
				shown, _, _ := strings.Cut(strings.TrimPrefix(string(file.Data), "// shows: "), "\n")
				got := w.warmAsBare("umask 027; BYTES=$(printf '\\377') exec NG node run.js " + name + " '' é \"$(printf 'a\\377')\"")
				ngtest.Contains(t, got.Stdout+got.Stderr, shown)
			}
		}
		ngtest.Equal(t, strings.Count(w.warmAsBare("NG node --enable-source-maps maps.js").Stdout, "original.ts:10"), 2)
		line := `cd sub; WHO=me NODE_OPTIONS='--no-warnings -r "preloaded"' NG node --require ../eight.js ../run.js process.js`
		ngtest.Contains(t, w.warmAsBare(line).Stdout, "preloaded [")
	})
}

func TestNodeTakesEachChangeAtTheNextCall(t *testing.T) {
	ngtest.Slow(t)
	onEachNode(t, func(t *testing.T, node string) {
		w := newWorld(t, node)
		w.Write("tool", "#!/usr/bin/env node\nimport('library').then((m) => console.log(m.default, typeof require))\n")
		w.Must("chmod", "+x", "tool")
		w.Write("node_modules/library/index.js", "module.exports = 1")
		ngtest.Equal(t, w.warmAsBare("NG ./tool").Stdout, "1 function\n")
		for _, change := range []struct{ file, text, want string }{
			{"node_modules/library/index.js", "module.exports = 2", "2 function\n"},
			{"node_modules/library/other.js", "export default 3", "2 function\n"},
			{"node_modules/library/package.json", `{"type": "module", "exports": "./other.js"}`, "3 function\n"},
			{"package.json", `{"type": "module"}`, "3 undefined\n"},
		} {
			w.Write(change.file, change.text)
			before := w.warmCalls()
			ngtest.Equal(t, w.Run("ng", "./tool"), ngtest.Result{Stdout: change.want})
			ngtest.Equal(t, w.warmCalls(), before+1)
			w.awaitStock()
		}
	})
}

// V8 counts the bytecode that it holds, which shows what was compiled before the program's first line.
func TestNodeHasTheFunctionsThatRanCompiledAhead(t *testing.T) {
	ngtest.Slow(t)
	var functions strings.Builder
	for i := range 5000 {
		fmt.Fprintf(&functions, "function f%d(x) { return [x+1, x*2, x-3, x/4, x%%5, x&6, x|7, x^8, x<<9, x>>10].map(Number).join(x) }\nf%[1]d(1);\n", i)
	}
	onEachNode(t, func(t *testing.T, node string) {
		w := newWorld(t, node)
		for _, library := range []string{"library.cjs", "library.mjs"} {
			w.Write(library, functions.String())
			script := w.Write("for-"+library+".js", "console.log(require('v8').getHeapCodeStatistics().bytecode_and_metadata_size); import('./"+library+"')")
			bytecode := func() int {
				size, _ := strconv.Atoi(strings.TrimSpace(w.Must("ng", "node", script)))
				return size
			}
			var unprepared int
			w.untilWarm(func() { unprepared = bytecode() })
			ngtest.Eventually(t, library+" is compiled ahead", func() bool {
				w.awaitStock()
				return bytecode() > unprepared+5000*150
			})
		}
	})
}

func TestNodeLeavesAPipeBlocking(t *testing.T) {
	ngtest.Slow(t)
	onEachNode(t, func(t *testing.T, node string) {
		w := newWorld(t, node)
		w.Write("a.js", `process.stdin; console.log(require("fs").readFileSync("/proc/self/fdinfo/0", "utf8")); process.argv[2] && process.kill(process.pid)`)
		for _, args := range [][]string{{"node", "a.js"}, {"node", "a.js", "killed"}} {
			w.untilWarm(func() {
				var pipe [2]int
				ngtest.Check(t, unix.Pipe2(pipe[:], unix.O_CLOEXEC))
				cmd, input := w.Command("ng", args...), os.NewFile(uintptr(pipe[0]), "input")
				defer input.Close()
				defer unix.Close(pipe[1])
				cmd.Stdin = input
				ngtest.Contains(t, w.Start(cmd)().Stdout, fmt.Sprintf("%o\n", unix.O_NONBLOCK))
				flags, err := unix.FcntlInt(uintptr(pipe[0]), unix.F_GETFL, 0)
				ngtest.Check(t, err)
				ngtest.Equal(t, flags&unix.O_NONBLOCK, 0)
			})
		}
	})
}

func TestNodeToolsBeneathMakeAndNpmAreWarm(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "make", "npm")
	w := newWorld(t, testedNodes(t)[0])
	w.Setenv("npm_config_update_notifier", "false")
	w.Write("node_modules/lint/cli.js", "#!/usr/bin/env node\nconsole.log(process.argv.slice(2), process.env.npm_lifecycle_event); process.exitCode = 3\n")
	w.Must("sh", "-c", "chmod +x node_modules/lint/cli.js; mkdir node_modules/.bin; ln -s ../lint/cli.js node_modules/.bin/lint")
	w.Write("package.json", `{"name": "a", "scripts": {"lint": "lint 'a b'"}}`)
	w.Write("Makefile", "all:\n\t@npm run --silent lint\n")
	want := w.Run("make")
	ngtest.Contains(t, want.Stdout, "[ 'a b' ] lint")
	ngtest.Eventually(t, "npm and its script's tool are warm", func() bool {
		ngtest.Equal(t, w.Run("ng", "make"), want)
		return t.Failed() || w.Counts("npm").Warm > 0 && w.Counts("lint").Warm > 0
	})
}

func TestNodeRunsColdAndSaysWhy(t *testing.T) {
	ngtest.Slow(t)
	w := newWorld(t, testedNodes(t)[0])
	w.Write("a.js", "console.log(1)")
	for line, reason := range map[string]string{
		"NG node -p 1": `option "-p"`, "NG node - <a.js": "names no script",
		"NODE_OPTIONS=--zero-fill-buffers NG node a.js": `option "--zero-fill-buffers"`,
		"NODE_V8_COVERAGE=coverage NG node a.js":        "NODE_V8_COVERAGE is set",
	} {
		ngtest.Equal(t, w.Must("sh", "-c", strings.Replace(line, "NG", "ng", 1)), "1\n")
		ngtest.Contains(t, w.Counts("node").Reason, reason)
	}
}

// This Node is the system's, with one name spoilt, or else with NODE_OPTIONS spoilt so that it never loads the host.
func TestNodeThatTheHostDoesNotFitRunsColdAndOnlyOnce(t *testing.T) {
	ngtest.Slow(t)
	original, err := os.ReadFile(testedNodes(t)[0])
	ngtest.Check(t, err)
	for name, reason := range map[string]string{"node_start_time": "lacks _ZN4node11per_process15node_start_timeE", "NODE_OPTIONS\x00": "before it was ready"} {
		if !strings.Contains(string(original), name) {
			ngtest.Missing(t, "a system Node that is one executable")
		}
		w := newWorld(t, testedNodes(t)[0])
		node := w.Write("bin/node", strings.ReplaceAll(string(original), name, "x"+name[1:]))
		w.Must("chmod", "+x", node)
		w.Write("a.js", `require("fs").appendFileSync(__dirname + "/runs", "x")`)
		calls := 0
		ngtest.Eventually(t, "status says "+reason, func() bool {
			calls++
			w.Must("ng", node, "a.js")
			return strings.Contains(w.Counts(node).Reason, reason)
		})
		ngtest.Equal(t, w.Read("runs"), strings.Repeat("x", calls))
	}
}

func TestHostUnits(t *testing.T) {
	w := ngtest.NewWorld(t)
	ngtest.Need(t, "node")
	tests := ngtest.Source("nails/internal/node/unittests/host.test.cjs")
	_, err := os.Stat(tests) // A cached result is dropped only when a file changes that this process has looked at.
	ngtest.Check(t, err)
	ngtest.Contains(t, w.Must("node", "--test-reporter=tap", tests), "ok 1", "# fail 0")
}

func TestNodeClocksDoNotCountTheWait(t *testing.T) {
	ngtest.Slow(t)
	onEachNode(t, func(t *testing.T, node string) {
		w := newWorld(t, node)
		// The call began at the argument. All of Node's start counts as having come just before that.
		w.Write("a.js", `const moments = performance.nodeTiming;
const start = Math.max(moments.nodeStart, moments.v8Start, moments.environment), since = Date.now() - process.argv[2] + 10;
console.log(performance.now() - start < since, process.uptime() * 1000 - start < since, Date.now() - performance.timeOrigin - start < since)`)
		var got string
		w.untilWarm(func() {
			time.Sleep(200 * time.Millisecond)
			got = w.Must("ng", "node", "a.js", strconv.FormatInt(time.Now().UnixMilli(), 10))
		})
		ngtest.Equal(t, got, "true true true\n")
	})
}

func TestNodeThatStopsItselfGivesTheTerminalBack(t *testing.T) {
	ngtest.Slow(t)
	w := newWorld(t, testedNodes(t)[0])
	w.Write("ask.js", `const lines = require("readline").createInterface(process.stdin, process.stdout);
lines.on("SIGCONT", () => lines.prompt()).question("name? ", (name) => { console.log("hello " + name); lines.close(); })`)
	console := w.OpenConsole()
	w.untilWarm(func() {
		console.Send("TERM=xterm ng node ask.js\n")
		console.Expect("name? ")
		console.Send("\x1a")
		console.Expect("Stopped", ngtest.ShellPrompt)
		console.Send("fg\n")
		console.Expect("name? ")
		console.Send("you\r")
		console.Expect("hello you", ngtest.ShellPrompt)
	})
}
