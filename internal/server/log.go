package server

import (
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"

	"nailgun/internal/xdg"
)

// maxLog is the size at which the log file is set aside, replacing the one before.
const maxLog = 1 << 20

func newLogger(config Config) *slog.Logger {
	var to io.Writer = os.Stderr
	if config.OnDemand {
		to = io.Discard
		if dir, err := xdg.State(); err == nil {
			to = logFile(filepath.Join(dir, "server.log"))
		}
	}
	options := &slog.HandlerOptions{Level: config.LogLevel}
	if config.JSON {
		return slog.New(slog.NewJSONHandler(to, options))
	}
	return slog.New(slog.NewTextHandler(to, options))
}

// A logFile is opened for each record, so it may be removed at any time, and a
// full disk costs records and nothing else.
type logFile string

func (f logFile) Write(record []byte) (int, error) {
	if info, err := os.Stat(string(f)); err == nil && info.Size()+int64(len(record)) > maxLog {
		_ = os.Rename(string(f), string(f)+".1")
	}
	file, err := f.open()
	if err != nil {
		return 0, err
	}
	defer file.Close()
	return file.Write(record)
}

func (f logFile) open() (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(string(f)), 0o700); err != nil {
		return nil, err
	}
	return os.OpenFile(string(f), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
}

// detachOutput lets go of the pipe to the client that started the server. What Go
// prints if the server crashes goes to the log.
func detachOutput() {
	dir, err := xdg.State()
	var to *os.File
	if err == nil {
		to, err = logFile(filepath.Join(dir, "server.log")).open()
	}
	if err != nil {
		to, err = os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	}
	if err == nil {
		_ = unix.Dup2(int(to.Fd()), 1)
		_ = unix.Dup2(int(to.Fd()), 2)
		_ = to.Close()
	}
}

// brief makes a caller's string fit for a log: short, and with every byte kept apart.
func brief(text string) string {
	quoted := strconv.QuoteToASCII(text[:min(len(text), 200)])
	return quoted[1 : len(quoted)-1]
}
