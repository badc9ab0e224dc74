package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"nailgun/protocol/fdmsg"
	"nailgun/protocol/ngp"
)

// rivals returns one world with our server and one with the stock server, which has the nail Probe.
func rivals(b *testing.B, tcp bool) (ours, stock *world) {
	need(b, stockClient)
	ours, stock = newWorld(b), newWorld(b)
	stock.serveStock(tcp, stock.compileProbe())
	if tcp {
		ours.serveTCP()
	} else {
		ours.serve()
	}
	return ours, stock
}

func onBothForBenchmark(b *testing.B, run func(b *testing.B, ours, stock *world)) {
	for _, transport := range []string{"unix", "tcp"} {
		b.Run(transport, func(b *testing.B) {
			ours, stock := rivals(b, transport == "tcp")
			run(b, ours, stock)
		})
	}
}

// serveLeast returns a world with the least that a server can be: one thread that reads a request
// up to the command "least", and answers. It shows how much of a call no server can save.
func serveLeast(b *testing.B, tcp bool) *world {
	w := newWorld(b)
	network, address := "unix", strings.TrimPrefix(w.getenv("NAILGUN_SERVER"), "local:")
	if tcp {
		network, address = "tcp", "127.0.0.1:0"
	}
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	listener, err := config.Listen(b.Context(), network, address)
	check(b, err)
	if tcp {
		w.usePort(strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
	}
	socket, err := fdmsg.Detach(listener.(syscall.Conn))
	check(b, err)
	fd, done := int(socket.Fd()), make(chan struct{})
	if unixListener, ok := listener.(*net.UnixListener); ok {
		unixListener.SetUnlinkOnClose(false)
	}
	check(b, listener.Close())
	go func() {
		defer close(done)
		request := make([]byte, 1<<16)
		for {
			conn, _, err := syscall.Accept(fd)
			if err != nil {
				return
			}
			for have, n := 0, 1; n > 0 && !bytes.Contains(request[:have], []byte("Cleast")); have += max(n, 0) {
				n, _ = syscall.Read(conn, request[have:])
			}
			_, _ = syscall.Write(conn, []byte("\x00\x00\x00\x01X0"))
			_ = syscall.Close(conn)
		}
	}()
	b.Cleanup(func() {
		check(b, syscall.Shutdown(fd, syscall.SHUT_RDWR))
		<-done
		check(b, socket.Close())
	})
	return w
}

// jitRounds is how many calls the stock server gets before it is measured.
const jitRounds = 2000

func BenchmarkEmptyCallFromStockClient(b *testing.B) {
	onBothForBenchmark(b, func(b *testing.B, ours, stock *world) {
		race(b, ours.timed("ours", 0, stockClient, "ng-exit", "0"),
			warmed(stock.timed("stock", 0, stockClient, "Probe", "nothing"), jitRounds),
			serveLeast(b, ours.getenv("NAILGUN_PORT") != "").timed("least", 0, stockClient, "least"),
			ours.timed("nocall", 0, stockClient, "--nailgun-version"))
	})
}

func BenchmarkEmptyCall(b *testing.B) {
	ours, stock := rivals(b, false)
	build := exec.Command("go", "build", "-o", ours.path("empty"), ours.write("empty.go", "package main\nfunc main() {}\n"))
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	check(b, build.Run())
	race(b, ours.timed("ng", 0, "ng", "ng-exit", "0"), ours.timed("emptygo", 0, "./empty"),
		ours.timed("nocall", 0, "ng", "--nailgun-version"),
		warmed(stock.timed("stock", 0, stockClient, "Probe", "nothing"), jitRounds))
}

// piping is a contender that sends size bytes through a command, and reports the time for 1 GiB.
func (w *world) piping(name, command string, size int) contender {
	c := w.timed(name, 0, "sh", "-c", fmt.Sprintf(`test $(head -c %d /dev/zero | %s | wc -c) = %[1]d`, size, command))
	return contender{name, func() time.Duration { return c.run() * time.Duration(1<<30/size) }}
}

func BenchmarkCat(b *testing.B) {
	w := newWorld(b)
	w.serve()
	race(b, w.piping("ng", "ng cat", 1<<30), w.piping("bare", "cat", 1<<30))
}

func BenchmarkChunksOverTCP(b *testing.B) {
	_, stock := rivals(b, false)
	w := newWorld(b)
	w.serveTCP()
	race(b, w.piping("ng", "ng ng-cat", 1<<30), warmed(stock.piping("stock", stockClient+" Probe cat", 16<<20), 1))
}

func BenchmarkStdinFromStockClient(b *testing.B) {
	ours, stock := rivals(b, true)
	race(b, ours.piping("ours", stockClient+" ng-cat", 32<<20), warmed(stock.piping("stock", stockClient+" Probe cat", 64<<10), 1))
}

// BenchmarkConcurrentCalls times 6,400 empty calls from 64 clients in this process.
func BenchmarkConcurrentCalls(b *testing.B) {
	crowd := func(name string, w *world, words ...string) contender {
		return contender{name, func() time.Duration {
			var clients sync.WaitGroup
			start := time.Now()
			for range 64 {
				clients.Go(func() {
					for range 100 {
						if status, err := w.call(&ngp.Request{Command: words[0], Args: words[1:], Env: w.env}); err != nil || status.Code != 0 {
							b.Errorf("%s: %v, %v", name, status, err)
						}
					}
				})
			}
			clients.Wait()
			return time.Since(start)
		}}
	}
	onBothForBenchmark(b, func(b *testing.B, ours, stock *world) {
		race(b, crowd("ours", ours, "ng-exit", "0"), warmed(crowd("stock", stock, "Probe", "nothing"), 1),
			crowd("least", serveLeast(b, ours.getenv("NAILGUN_PORT") != ""), "least"))
	})
}

// call makes a call to the world's server from this process.
func (w *world) call(request *ngp.Request) (ngp.Status, error) {
	network, address := "tcp", "127.0.0.1:"+w.getenv("NAILGUN_PORT")
	if path, ok := strings.CutPrefix(w.getenv("NAILGUN_SERVER"), "local:"); ok {
		network, address = "unix", path
	}
	ctx, cancel := context.WithTimeout(context.Background(), w.patience)
	defer cancel()
	for request.Dir = w.dir; ; time.Sleep(time.Millisecond) {
		conn, err := net.Dial(network, address)
		if err == nil {
			return new(ngp.Client).Run(ctx, conn, request)
		}
		// A Unix socket's full backlog is no failure.
		if !os.IsTimeout(err) || ctx.Err() != nil {
			return ngp.Status{}, err
		}
	}
}
