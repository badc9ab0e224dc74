package broker

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A Log records calls as JSON lines.
type Log struct {
	handler slog.Handler
	onError func(error)
	failed  atomic.Bool
}

// NewLog returns a log that writes to w, and tells onError of the first line that it loses.
func NewLog(w io.Writer, onError func(error)) *Log {
	return &Log{onError: onError, handler: slog.NewJSONHandler(w, &slog.HandlerOptions{
		ReplaceAttr: func(_ []string, attr slog.Attr) slog.Attr {
			switch attr.Key {
			case slog.LevelKey:
				return slog.Attr{}
			case slog.MessageKey:
				attr.Key = "call"
			}
			return attr
		},
	})}
}

// Record writes one call with its result. Of two paths, the second is the new one.
func (l *Log) Record(call string, paths []string, err error) {
	record := slog.NewRecord(time.Now(), slog.LevelInfo, call, 0)
	for i, key := range []string{"path", "new"}[:min(len(paths), 2)] {
		quoted := strconv.Quote(paths[i]) // JSON alone would replace bytes that are not UTF-8
		record.AddAttrs(slog.String(key, quoted[1:len(quoted)-1]))
	}
	result := "ok"
	if errno, ok := errors.AsType[unix.Errno](err); ok && unix.ErrnoName(errno) != "" {
		result = unix.ErrnoName(errno)
	} else if err != nil {
		result = err.Error()
	}
	record.AddAttrs(slog.String("result", result))
	if err := l.handler.Handle(context.Background(), record); err != nil && !l.failed.Swap(true) {
		l.onError(err)
	}
}
