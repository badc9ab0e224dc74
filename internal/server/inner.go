package server

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"runtime"
	"strconv"
	"sync"

	"nailgun/internal/caller"
	"nailgun/protocol/ngp"
)

// serveInnerTools lets the ng that takes a tool's place beneath a followed program call this server, which may listen on TCP
// alone. For that it opens a socket in Linux's abstract namespace when such a program first needs one. Such a socket has no
// permissions, so it takes no other calls, and the runner serves only those that come from a process that it has made an ng.
func serveInnerTools(protocol *ngp.Server, next ngp.Handler) ngp.Handler {
	name := "@nailgun-inner-" + strconv.FormatUint(rand.Uint64(), 36)
	var mu sync.Mutex
	var listening bool
	socket := func() (string, error) {
		if runtime.GOOS != "linux" {
			return "", errors.New("following a program needs Linux")
		}
		mu.Lock()
		defer mu.Unlock()
		if !listening {
			listener, err := net.Listen("unix", name)
			if err != nil {
				return "", fmt.Errorf("cannot follow it: %w", err)
			}
			listening = true
			go protocol.Serve(listener) //nolint:errcheck // once it has ended, inner tools run cold
		}
		return name, nil
	}
	return ngp.HandlerFunc(func(ctx context.Context, call *ngp.Call) int {
		if local, ok := call.Conn.LocalAddr().(*net.UnixAddr); ok && local.Name == name {
			if announcement, made := caller.ParseAnnouncement(call.Extensions); !made || !announcement.Intercepted || announcement.Leave {
				return call.Refuse("this socket is only for the tools beneath the server's own calls")
			}
		}
		return next.ServeCall(caller.WithInnerSocket(ctx, socket), call)
	})
}
