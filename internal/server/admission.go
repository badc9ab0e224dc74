package server

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"io"
	"log/slog"
	"os"

	"nailgun/internal/address"
	"nailgun/nails"
	"nailgun/protocol/ngp"
)

const (
	minToken = 16
	maxToken = 4096
)

// A token is kept as its digest, so that comparing takes the same time for any guess.
type token [sha256.Size]byte

// readToken returns nil if there is no file to read.
func readToken(path string) (*token, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("--token-file: %w", err)
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || info.Mode().Perm()&0o007 != 0 {
		return nil, fmt.Errorf("every user has access to the token in %s\nhint: chmod 600 it, and choose a new token", path)
	}
	text, err := io.ReadAll(io.LimitReader(file, 2*maxToken))
	if err != nil {
		return nil, fmt.Errorf("--token-file: %w", err)
	}
	text = bytes.TrimSpace(bytes.TrimPrefix(text, []byte("\ufeff")))
	if len(text) < minToken || len(text) > maxToken || bytes.ContainsAny(text, "\x00\r\n") {
		return nil, fmt.Errorf("%s must hold one line of plain text, of %d to %d bytes\nhint: make one with: head -c 24 /dev/urandom | base64", path, minToken, maxToken)
	}
	return new(token(sha256.Sum256(text))), nil
}

// admission decides what a caller may run.
type admission struct {
	token  *token
	runner *nails.Runner
	own    ngp.Handler // for the server's own user
	log    *slog.Logger
}

func (a *admission) ServeCall(ctx context.Context, call *ngp.Call) int {
	uid, err := address.PeerUID(call.Conn)
	if err == nil && uid == os.Geteuid() {
		return a.own.ServeCall(ctx, call)
	}
	reason := fmt.Sprintf("this server is for uid %d, and the caller has uid %d", os.Geteuid(), uid)
	if err != nil {
		reason = fmt.Sprintf("the caller's user is unknown: %v", err)
	}
	if a.token != nil {
		given := sha256.Sum256([]byte(call.Getenv("NAILGUN_TOKEN")))
		if subtle.ConstantTimeCompare(given[:], a.token[:]) == 1 {
			return a.runner.ServeRemote(ctx, call)
		}
		reason += "; NAILGUN_TOKEN is missing or wrong"
	}
	a.log.Warn("caller refused", "from", call.Conn.RemoteAddr().String(), "command", brief(call.Command), "reason", reason)
	return call.Refuse(reason)
}
