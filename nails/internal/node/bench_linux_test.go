package node_test

import (
	"os"
	"testing"
	"time"

	"nailgun/internal/ngtest"
)

// restTime lets a worker compile its tool's modules before the next contender runs.
const restTime = 700 * time.Millisecond

// BenchmarkNodeWarm times calls that find a worker ready, with the last of testedNodes.
// $NPM names a directory whose node_modules has the tools, and eslint_d and @fsouza/prettierd.
func BenchmarkNodeWarm(b *testing.B) {
	nodes, modules := testedNodes(b), os.Getenv("NPM")+"/node_modules"
	if _, err := os.Stat(modules + "/.bin/eslint_d"); err != nil {
		ngtest.Missing(b, "the tools in $NPM")
	}
	w := newWorld(b, nodes[len(nodes)-1])
	w.Setenv("PATH", modules+"/.bin:"+w.Getenv("PATH"))
	w.Setenv("npm_config_update_notifier", "false")
	w.Must("ln", "-s", modules, "node_modules")
	w.Write("package.json", `{"name": "a", "scripts": {"nothing": "true"}}`)
	w.Write("eslint.config.js", `module.exports = [require("@eslint/js").configs.recommended];`)
	w.Write("a.mjs", "export const add = (left, right) => left + right;\n")
	w.Write("a.test.js", `test("adds", () => expect(1 + 2).toBe(3));`)
	for _, tool := range []struct{ name, line, daemon, daemonsLine string }{
		{"eslint", "eslint a.mjs", "eslint_d", "eslint_d a.mjs"},
		{"prettier", "prettier --stdin-filepath a.mjs <a.mjs", "prettierd", "prettierd a.mjs <a.mjs"},
		{"jest", "jest", "", ""}, {"npm", "npm run nothing", "", ""},
	} {
		b.Run(tool.name, func(b *testing.B) {
			call := w.Timed("ng", 0, "sh", "-c", "exec ng "+tool.line)
			ours := ngtest.Contender{Name: "ng", Run: func() time.Duration {
				defer time.Sleep(restTime)
				return call.Run()
			}}
			contenders := []ngtest.Contender{ngtest.Warmed(ours, 6), w.Timed("bare", 0, "sh", "-c", "exec "+tool.line)}
			if tool.daemon != "" {
				defer w.Must(tool.daemon, "stop")
				contenders = append(contenders, ngtest.Warmed(w.Timed(tool.daemon, 0, "sh", "-c", "exec "+tool.daemonsLine), 3))
			}
			ngtest.Race(b, contenders...)
		})
	}
}
