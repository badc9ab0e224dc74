// Package server is "nailgun serve": it puts listeners, admission and the nails
// together, and decides when to stop. It assumes that it owns the process. Start at [Run].
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"time"

	"nailgun/internal/address"
	"nailgun/internal/caller"
	"nailgun/internal/self"
	"nailgun/internal/xdg"
	"nailgun/nails"
	"nailgun/protocol/ngp"
)

// Config is the command line of "nailgun serve".
type Config struct {
	Address   string
	Heartbeat time.Duration
	Stdin     ngp.StdinMode
	TokenFile string
	// OnDemand marks a server that ng started: it logs to a file, and gives way.
	OnDemand bool
	// Idle is how long the server lives without a call; 0 is for ever.
	Idle time.Duration
	// Grace is how long running calls may go on when the server is told to stop.
	Grace    time.Duration
	JSON     bool
	LogLevel slog.Level
	Nails    nails.Config
}

// maxThreads replaces Go's limit, which a few thousand waiting calls would reach, fatally.
const maxThreads = 1 << 20

type server struct {
	Config
	log       *slog.Logger
	listeners []net.Listener
	idle      idleTimer
	context   ownContext

	stopOnce sync.Once
	stopping chan struct{}
	patient  bool // running calls get all the time that they need
	// stopCalls is held for reading by each call that asked for the stop, until its exit code is settled.
	stopCalls sync.RWMutex
}

// Run serves until the server is stopped.
func Run(config Config) error {
	debug.SetMaxThreads(maxThreads)
	self.CloseInheritedOnExec()
	s := &server{Config: config, stopping: make(chan struct{})}
	signals := catchSignals()
	s.context = readOwnContext()
	token, err := readToken(config.TokenFile)
	if err != nil {
		return err
	}
	defer s.closeListeners()
	if err := s.listen(token != nil); err != nil {
		return err
	}
	s.log = newLogger(config)
	runner := s.newRunner()
	defer runner.Close()
	protocol := &ngp.Server{Stdin: config.Stdin, Heartbeat: config.Heartbeat, Logger: s.log}
	protocol.Handler = s.observe(serveInnerTools(protocol, &admission{token: token, runner: runner, own: s.withCaller(runner), log: s.log}))
	if config.OnDemand {
		protocol.Decline = s.giveWay(runner)
	}
	s.idle.start(config.Idle, func() { s.stop("it was idle", true) })

	if config.OnDemand {
		go s.leaveEndingContainer()
	}

	failed := make(chan error, len(s.listeners))
	for _, listener := range s.listeners {
		go func() { failed <- protocol.Serve(listener) }()
	}
	s.announce()
	select {
	case sig := <-signals:
		s.stop(sig.String(), false)
	case err = <-failed:
		s.stop(err.Error(), false)
		if errors.Is(err, net.ErrClosed) {
			err = nil
		}
	case <-s.stopping:
	}
	s.drain(protocol, signals)
	return err
}

// catchSignals returns the signals that stop the server. It also catches each signal that
// the server may have inherited as ignored, since every program that it starts would otherwise ignore that signal too.
func catchSignals() <-chan os.Signal {
	stops, unwanted := make(chan os.Signal, 2), make(chan os.Signal, 1)
	for _, sig := range []os.Signal{syscall.SIGINT, syscall.SIGHUP, syscall.SIGTERM} {
		if signal.Ignored(sig) {
			signal.Notify(unwanted, sig)
		} else {
			signal.Notify(stops, sig)
		}
	}
	signal.Notify(unwanted, syscall.SIGPIPE)
	if tty, err := os.Open("/dev/tty"); err == nil {
		_ = tty.Close() // It is a job of somebody's shell, and stops like one.
	} else {
		signal.Notify(unwanted, syscall.SIGTSTP, syscall.SIGTTIN, syscall.SIGTTOU)
	}
	return stops
}

func (s *server) newRunner() *nails.Runner {
	config := s.Nails
	definitions, definitionsErr := nails.UserDefinitions(os.Getenv)
	cache, cacheErr := xdg.Cache()
	if err := errors.Join(definitionsErr, cacheErr); err != nil {
		s.log.Warn("a directory is unknown", "error", err)
	}
	config.Definitions, config.CacheDir, config.Log = definitions, cache, s.log
	for _, listener := range s.listeners {
		if socket, ok := listener.Addr().(*net.UnixAddr); ok {
			path, _ := filepath.Abs(socket.Name)
			// The servers for other contexts listen beside the user's own socket.
			if perUser, err := address.PerUser(); err == nil && filepath.Dir(path) == filepath.Dir(perUser.Place) {
				path = filepath.Dir(path)
			}
			config.Sockets = append(config.Sockets, path)
		}
	}
	if perUser, err := address.PerUser(); err == nil {
		config.SharedDir, _ = perUser.PrivateDir() // Without it, this server has the budget to itself.
	}
	config.Version, _ = self.Version()
	config.StopAfter = func(call context.Context) {
		s.stopCalls.RLock()
		context.AfterFunc(call, s.stopCalls.RUnlock)
		s.stop("ng-stop", false)
	}
	return nails.NewRunner(config)
}

// announce prints the ready line, in the stock server's words where scripts may read them.
func (s *server) announce() {
	var places []string
	for _, listener := range s.listeners {
		if tcp, ok := listener.Addr().(*net.TCPAddr); ok {
			places = append(places, fmt.Sprintf("address %s port %d", tcp.IP, tcp.Port))
		} else {
			places = append(places, "local socket "+listener.Addr().String())
		}
	}
	version, _ := self.Version()
	s.log.Info("server started", "pid", os.Getpid(), "version", version, "on", places)
	fmt.Printf("NGServer %s started on %s.\n", version, strings.Join(places, " and "))
	if s.OnDemand {
		detachOutput()
	}
}

// observe logs calls, and keeps the server from counting as idle during one.
func (s *server) observe(next ngp.Handler) ngp.Handler {
	return ngp.HandlerFunc(func(ctx context.Context, call *ngp.Call) int {
		defer s.idle.hold()()
		start := time.Now()
		code := next.ServeCall(ctx, call)
		if s.log.Enabled(ctx, slog.LevelDebug) {
			s.log.Debug("call", "command", brief(call.Command), "code", code, "took", time.Since(start))
		}
		return code
	})
}

// withCaller lets the runner know a caller who can execute a command itself.
func (s *server) withCaller(runner ngp.Handler) ngp.Handler {
	return ngp.HandlerFunc(func(ctx context.Context, call *ngp.Call) int {
		announcement, made := caller.ParseAnnouncement(call.Extensions)
		if !made {
			return runner.ServeCall(ctx, call)
		}
		if announcement.Leave {
			if s.OnDemand {
				s.stop("a server for another context needed its place", true)
			}
			return 0
		}
		c := &caller.Caller{Announcement: announcement}
		c.Wider = s.context.describe(c, call) && s.OnDemand && call.Retries
		c.Answer = func(answer caller.Answer) {
			if answer.Action == caller.Again {
				s.stop("a caller can start one with higher limits or a higher priority", true)
			}
			call.Tell(answer.Encode())
		}
		return runner.ServeCall(caller.With(ctx, c), call)
	})
}

// giveWay makes the server leave when its binary is replaced or its socket is taken
// from it. A client that can then starts a new one; any other's call is still served.
func (s *server) giveWay(runner *nails.Runner) func(*ngp.Call) bool {
	replaced := self.Watch()
	if socket, ok := s.listeners[0].(*address.Socket); ok {
		go func() {
			for socket.Reachable() {
				time.Sleep(socketCheck)
			}
			s.stop("its socket was removed", true)
		}()
	}
	return func(call *ngp.Call) bool {
		if !replaced() || runner.AsksToStop(call) {
			return false
		}
		s.stop("its binary was replaced", true)
		return call.Retries
	}
}

const socketCheck = 5 * time.Second

// stop closes the listeners before it returns, so that the next caller finds none.
func (s *server) stop(reason string, patient bool) {
	s.stopOnce.Do(func() {
		s.log.Info("server stopping", "reason", reason)
		s.patient = patient
		close(s.stopping)
		s.closeListeners()
	})
}

// drain lets running calls finish: until the deadline, or a further signal.
func (s *server) drain(protocol *ngp.Server, signals <-chan os.Signal) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	if !s.patient {
		defer time.AfterFunc(s.Grace, func() {
			// However short the grace, the call that asked for the stop has succeeded.
			s.stopCalls.Lock()
			defer s.stopCalls.Unlock()
			cancel()
		}).Stop()
	}
	go func() {
		<-signals
		cancel()
	}()
	if protocol.Shutdown(ctx) != nil {
		s.log.Warn("calls were cancelled")
	}
}
