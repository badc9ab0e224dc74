package sandbox_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"nailgun/internal/ngtest"
	"nailgun/protocol/fsop"
)

// raceSandboxes times a command under both engines, bare, and under the two peers.
func raceSandboxes(b *testing.B, w *ngtest.World, code int, command ...string) {
	ngtest.Need(b, "bwrap", "proot", command[0])
	needMounts(b, w)
	under := func(name, wrapper string) ngtest.Contender {
		return ngtest.Warmed(w.Timed(name, code, slices.Concat(strings.Fields(wrapper), command)...), 1)
	}
	b.Run("mounts", func(b *testing.B) {
		ngtest.Race(b,
			under("mounts", "fsbroker run --engine mounts --no-hint --rw . --ro-try .git --"),
			under("native", ""),
			under("bubblewrap", "bwrap --unshare-all --ro-bind / / --dev /dev --proc /proc --bind "+w.Root+" "+w.Root))
	})
	b.Run("supervisor", func(b *testing.B) {
		ngtest.Race(b, under("supervisor", "fsbroker run --engine supervisor --no-hint --rw . --ro-try .git --"), under("native", ""), under("proot", "proot"))
	})
}

// BenchmarkSandboxGitStatus has a repository of the system's headers.
func BenchmarkSandboxGitStatus(b *testing.B) {
	ngtest.Need(b, "git")
	w := ngtest.NewSandboxWorld(b)
	w.Must("sh", "-ec", "cp -r /usr/include .; git init -q; git add .; git -c user.name=n -c user.email=e@example.org -c gc.auto=0 commit -qm all")
	raceSandboxes(b, w, 0, "git", "status")
}

// BenchmarkSandboxUntar unpacks the kernel's headers over the last copy. With a protection, each change is brokered even under mounts.
func BenchmarkSandboxUntar(b *testing.B) {
	w := ngtest.NewSandboxWorld(b)
	w.Must("tar", "-cf", "headers.tar", "-C", "/usr", "include/linux")
	w.Mkdir(".git")
	const unpack = " tar -xf headers.tar 2>&1 | cat"
	raceScripts(b, w, "native", unpack, "mounts", "fsbroker run --rw . --"+unpack, "protected", "fsbroker run --rw . --ro .git --"+unpack,
		"supervisor", "fsbroker run --engine supervisor --rw . --"+unpack)
}

// raceScripts takes names, each followed by a script.
func raceScripts(b *testing.B, w *ngtest.World, namesAndScripts ...string) {
	var contenders []ngtest.Contender
	for pair := range slices.Chunk(namesAndScripts, 2) {
		contenders = append(contenders, ngtest.Warmed(w.Timed(pair[0], 0, "bash", "-o", "pipefail", "-c", pair[1]), 1))
	}
	ngtest.Race(b, contenders...)
}

// BenchmarkSandboxPipes sends 256 MiB through the pipes that mounts put in the place of the caller's.
func BenchmarkSandboxPipes(b *testing.B) {
	w := ngtest.NewSandboxWorld(b)
	w.Write("file", "")
	raceScripts(b, w, "native", "head -c 256M /dev/zero | cat >/dev/null", "output", "fsbroker run -- head -c 256M /dev/zero | cat >/dev/null",
		"input", "head -c 256M /dev/zero | fsbroker run --ro file -- cat >/dev/null")
}

// BenchmarkSandboxConnect has curl fetch from a server on the loopback, by a name.
func BenchmarkSandboxConnect(b *testing.B) {
	ngtest.Need(b, "curl")
	w := ngtest.NewSandboxWorld(b)
	serve := http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		out.Header().Set("Connection", "close")
		if mebibytes, _ := strconv.Atoi(request.URL.Query().Get("mebibytes")); mebibytes > 0 {
			out.Header().Set("Content-Length", strconv.Itoa(mebibytes<<20))
			for block := make([]byte, 1<<20); mebibytes > 0; mebibytes-- {
				_, _ = out.Write(block)
			}
		}
	})
	plain, secure := httptest.NewServer(serve), httptest.NewTLSServer(serve)
	defer plain.Close()
	defer secure.Close()
	for name, url := range map[string]string{"1GiB": plain.URL + "?mebibytes=1024", "1GiB-TLS": secure.URL + "?mebibytes=1024", "1000-connections": plain.URL + "/[1-1000]"} {
		url = strings.Replace(url, "127.0.0.1", "localhost", 1)
		host, fetch := strings.FieldsFunc(url, func(r rune) bool { return r == '/' || r == '?' })[1], " curl -4fsk '"+url+"' >/dev/null"
		b.Run(name, func(b *testing.B) {
			raceScripts(b, w, "native", fetch, "confined", "fsbroker run --connect "+host+" --"+fetch)
		})
	}
}

func BenchmarkSandboxTrue(b *testing.B) { raceSandboxes(b, ngtest.NewSandboxWorld(b), 0, "true") }

// BenchmarkSandboxGrep searches a copy of the system's headers, with the flags that people give and the engine that these lead to.
func BenchmarkSandboxGrep(b *testing.B) {
	w := ngtest.NewSandboxWorld(b)
	w.Must("sh", "-ec", "cp -r /usr/include .; mkdir .git build; touch .env ../gitconfig")
	command := []string{"grep", "-r", "no_header_holds_this", "include"}
	raceSandboxes(b, w, 1, command...)
	for _, flag := range []string{"--ro=../gitconfig", "--create=../out", "--tmp=build", "--hide=.env"} {
		b.Run(flag[2:strings.IndexByte(flag, '=')], func(b *testing.B) {
			confined := slices.Concat([]string{"fsbroker", "run", "--no-hint", "--rw", ".", flag, "--"}, command)
			ngtest.Race(b, ngtest.Warmed(w.Timed("confined", 1, confined...), 1), ngtest.Warmed(w.Timed("native", 1, command...), 1))
		})
	}
	b.Run("sockets", func(b *testing.B) { // Node.js gives its children sockets for streams
		ngtest.Need(b, "node")
		const spawn = `node -e 'process.exitCode = require("child_process").spawnSync(process.argv[1], process.argv.slice(2)).status - 1' `
		search := strings.Join(command, " ")
		raceScripts(b, w, "native", spawn+search, "confined", spawn+"fsbroker run --rw . -- "+search)
	})
}

// BenchmarkSandboxManyGrants starts with 10,000 granted files, granted directories or hidden files.
func BenchmarkSandboxManyGrants(b *testing.B) {
	w := ngtest.NewSandboxWorld(b)
	w.Must("sh", "-ec", "seq 10000 | xargs touch; seq -f d%g 10000 | xargs mkdir")
	ngtest.Race(b, w.Timed("granted", 0, "sh", "-c", "fsbroker run $(seq -f --ro=%g -- 10000) -- true"),
		w.Timed("directories", 0, "sh", "-c", "fsbroker run $(seq -f --ro=d%g -- 10000) -- true"),
		w.Timed("hidden", 0, "fsbroker", "run", "--rw", ".", "--hide", "[0-9]*", "--", "true"))
}

func BenchmarkSandboxFind(b *testing.B) {
	raceSandboxes(b, ngtest.NewSandboxWorld(b), 0, "find", "/usr/include", "/usr/share/doc", "-size", "+100k")
}

// BenchmarkSandboxGcc compiles two files, since the sandbox's cost goes with the headers and not with the code.
func BenchmarkSandboxGcc(b *testing.B) {
	for _, functions := range []int{1, 100} {
		b.Run(fmt.Sprint("functions=", functions), func(b *testing.B) {
			source := "#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n"
			for i := range functions {
				source += fmt.Sprintf("void f%d(char **s, int n) { while (n--) if (strlen(s[n]) > %[1]d) printf(\"%%d\", atoi(s[n])); }\n", i)
			}
			w := ngtest.NewSandboxWorld(b)
			w.Write("main.c", source)
			raceSandboxes(b, w, 0, "gcc", "-O2", "-c", "main.c")
		})
	}
}

// BenchmarkBrokerStat times a thousand round trips to a broker, and to cat as a bare echo.
func BenchmarkBrokerStat(b *testing.B) {
	w := ngtest.NewWorld(b)
	path := w.Write("dir/file", "")
	client, err := fsop.Dial(w.ServeBroker("--ro", ".").Socket)
	ngtest.Check(b, err)
	defer client.Close()

	listener, err := net.Listen("unix", w.Path("echo"))
	ngtest.Check(b, err)
	defer listener.Close()
	near, err := net.Dial("unix", w.Path("echo"))
	ngtest.Check(b, err)
	far, err := listener.Accept()
	ngtest.Check(b, err)
	file, err := far.(*net.UnixConn).File()
	ngtest.Check(b, err)
	far.Close()
	echo := w.Command("cat")
	echo.Stdin, echo.Stdout = file, file
	defer w.Start(echo)()
	defer near.Close()
	file.Close()

	thousand := func(name string, trip func() error) ngtest.Contender {
		return ngtest.Contender{Name: name, Run: func() time.Duration {
			start := time.Now()
			for range 1000 {
				ngtest.Check(b, trip())
			}
			return time.Since(start)
		}}
	}
	message := make([]byte, 64)
	ngtest.Race(b, thousand("stat", func() error {
		_, err := client.Stat(path)
		return err
	}), thousand("ping-pong", func() error {
		if _, err := near.Write(message); err != nil {
			return err
		}
		_, err := io.ReadFull(near, message)
		return err
	}))
}
