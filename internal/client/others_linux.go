package client

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"nailgun/internal/address"
	"nailgun/internal/caller"
)

const (
	// maxOthers bounds the servers for other contexts. Beyond it, the one that was used least recently leaves.
	maxOthers = 8
	// maxSeen is how many contexts back a second call is noticed.
	maxSeen = 32
)

// contextNames lists the names under which a server for this process's context may listen.
func contextNames() []string {
	own, err := caller.Own()
	if err != nil {
		return nil
	}
	return own.Names()
}

// dialContext connects to the server for a context, or returns nil. It starts one at
// the context's second call, since many a container or sandbox lasts for one command.
func dialContext(name string, startAtOnce bool) net.Conn {
	perUser, err := address.PerUser()
	if err != nil {
		return nil
	}
	socket, err := perUser.ForContext(name)
	if err != nil {
		return nil
	}
	if conn, err := dialTrusted(socket); err == nil {
		_ = os.Chtimes(socket.Place, time.Time{}, time.Now()) // The time tells which server leaves first.
		return conn
	}
	dir, err := socket.PrivateDir()
	if err != nil || !seenBefore(filepath.Join(dir, "contexts"), name) && !startAtOnce {
		return nil
	}
	conn, _ := startServer(socket, silenceLimit)
	if others := perUser.Contexts(); conn != nil && len(others) > maxOthers {
		for _, old := range others[:len(others)-maxOthers] {
			if !AskToLeave(old) {
				_ = os.Remove(old.Place) // Its server has died.
			}
		}
	}
	return conn
}

// seenBefore looks a context's name up in a file, and adds it there. A race between callers only delays a server.
func seenBefore(path, name string) bool {
	text, _ := os.ReadFile(path)
	names := strings.Fields(string(text))
	if slices.Contains(names, name) {
		return true
	}
	names = append(names[max(len(names)-maxSeen+1, 0):], name)
	_ = os.WriteFile(path, []byte(strings.Join(names, "\n")), 0o600)
	return false
}
