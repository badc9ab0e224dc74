package server_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"nailgun/internal/ngtest"
	"nailgun/protocol/fdmsg"
	"nailgun/protocol/ngp"
)

// rivals returns one world with our server and one with the stock server, which has the nail Probe.
func rivals(b *testing.B, tcp bool) (ours, stock *ngtest.World) {
	ngtest.Need(b, ngtest.StockClient)
	ours, stock = ngtest.NewWorld(b), ngtest.NewWorld(b)
	stock.ServeStock(tcp, stock.CompileProbe())
	if tcp {
		ours.ServeTCP()
	} else {
		ours.Serve()
	}
	return ours, stock
}

func onBothForBenchmark(b *testing.B, run func(b *testing.B, ours, stock *ngtest.World)) {
	for _, transport := range []string{"unix", "tcp"} {
		b.Run(transport, func(b *testing.B) {
			ours, stock := rivals(b, transport == "tcp")
			run(b, ours, stock)
		})
	}
}

// serveLeast returns a world with the least that a server can be: one thread that reads a request
// up to the command "least", and answers. It shows how much of a call no server can save.
func serveLeast(b *testing.B, tcp bool) *ngtest.World {
	w := ngtest.NewWorld(b)
	network, address := "unix", strings.TrimPrefix(w.Getenv("NAILGUN_SERVER"), "local:")
	if tcp {
		network, address = "tcp", "127.0.0.1:0"
	}
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	listener, err := config.Listen(b.Context(), network, address)
	ngtest.Check(b, err)
	if tcp {
		w.UsePort(strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
	}
	socket, err := fdmsg.Detach(listener.(syscall.Conn))
	ngtest.Check(b, err)
	fd, done := int(socket.Fd()), make(chan struct{})
	if unixListener, ok := listener.(*net.UnixListener); ok {
		unixListener.SetUnlinkOnClose(false)
	}
	ngtest.Check(b, listener.Close())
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
		ngtest.Check(b, syscall.Shutdown(fd, syscall.SHUT_RDWR))
		<-done
		ngtest.Check(b, socket.Close())
	})
	return w
}

// jitRounds is how many calls the stock server gets before it is measured.
const jitRounds = 2000

func BenchmarkEmptyCallFromStockClient(b *testing.B) {
	onBothForBenchmark(b, func(b *testing.B, ours, stock *ngtest.World) {
		ngtest.Race(b, ours.Timed("ours", 0, ngtest.StockClient, "ng-exit", "0"),
			ngtest.Warmed(stock.Timed("stock", 0, ngtest.StockClient, "Probe", "nothing"), jitRounds),
			serveLeast(b, ours.Getenv("NAILGUN_PORT") != "").Timed("least", 0, ngtest.StockClient, "least"),
			ours.Timed("nocall", 0, ngtest.StockClient, "--nailgun-version"))
	})
}

func BenchmarkEmptyCall(b *testing.B) {
	ours, stock := rivals(b, false)
	own := ngtest.NewWorld(b)
	own.ServePerUser()
	ngtest.Race(b, own.Timed("ng", 0, "ng", "ng-exit", "0"), ours.Timed("address", 0, "ng", "ng-exit", "0"),
		ngtest.Warmed(stock.Timed("stock", 0, ngtest.StockClient, "Probe", "nothing"), jitRounds))
}

// piping is a contender that sends size bytes through a command, and reports the time for 1 GiB.
func piping(w *ngtest.World, name, command string, size int) ngtest.Contender {
	c := w.Timed(name, 0, "sh", "-c", fmt.Sprintf(`test $(head -c %d /dev/zero | %s | wc -c) = %[1]d`, size, command))
	return ngtest.Contender{Name: name, Run: func() time.Duration { return c.Run() * time.Duration(1<<30/size) }}
}

func BenchmarkCat(b *testing.B) {
	w := ngtest.NewWorld(b)
	w.Serve()
	ngtest.Race(b, piping(w, "ng", "ng cat", 1<<30), piping(w, "bare", "cat", 1<<30))
}

func BenchmarkChunksOverTCP(b *testing.B) {
	_, stock := rivals(b, false)
	w := ngtest.NewWorld(b)
	w.ServeTCP()
	ngtest.Race(b, piping(w, "ng", "ng ng-cat", 1<<30), ngtest.Warmed(piping(stock, "stock", ngtest.StockClient+" Probe cat", 16<<20), 1))
}

func BenchmarkStdinFromStockClient(b *testing.B) {
	ours, stock := rivals(b, true)
	ngtest.Race(b, piping(ours, "ours", ngtest.StockClient+" ng-cat", 32<<20), ngtest.Warmed(piping(stock, "stock", ngtest.StockClient+" Probe cat", 64<<10), 1))
}

// BenchmarkConcurrentCalls times 6,400 empty calls from 64 clients in this process.
func BenchmarkConcurrentCalls(b *testing.B) {
	crowd := func(name string, w *ngtest.World, words ...string) ngtest.Contender {
		return ngtest.Contender{Name: name, Run: func() time.Duration {
			var clients sync.WaitGroup
			start := time.Now()
			for range 64 {
				clients.Go(func() {
					for range 100 {
						if status, err := call(w, &ngp.Request{Command: words[0], Args: words[1:], Env: w.Env}); err != nil || status.Code != 0 {
							b.Errorf("%s: %v, %v", name, status, err)
						}
					}
				})
			}
			clients.Wait()
			return time.Since(start)
		}}
	}
	onBothForBenchmark(b, func(b *testing.B, ours, stock *ngtest.World) {
		ngtest.Race(b, crowd("ours", ours, "ng-exit", "0"), ngtest.Warmed(crowd("stock", stock, "Probe", "nothing"), 1),
			crowd("least", serveLeast(b, ours.Getenv("NAILGUN_PORT") != ""), "least"))
	})
}

// call makes a call to the world's server from this process.
func call(w *ngtest.World, request *ngp.Request) (ngp.Status, error) {
	network, address := "tcp", "127.0.0.1:"+w.Getenv("NAILGUN_PORT")
	if path, ok := strings.CutPrefix(w.Getenv("NAILGUN_SERVER"), "local:"); ok {
		network, address = "unix", path
	}
	ctx, cancel := context.WithTimeout(context.Background(), w.Patience)
	defer cancel()
	for request.Dir = w.Dir; ; time.Sleep(time.Millisecond) {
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
