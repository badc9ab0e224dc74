package server

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"

	"nailgun/internal/address"
	"nailgun/internal/client"
)

// listen opens the listeners: systemd's, the given one, or the two defaults.
func (s *server) listen(withToken bool) (err error) {
	// Whoever can reach a socket's file can present a token.
	mode := os.FileMode(0o600)
	if withToken {
		mode = 0o666
	}
	if s.listeners, err = address.Activated(); err != nil {
		return err
	}
	if s.Address != "" {
		err = s.listenGiven(mode, withToken)
	} else if len(s.listeners) == 0 {
		err = s.listenDefault()
	}
	for _, listener := range s.listeners {
		if tcp, ok := listener.Addr().(*net.TCPAddr); ok {
			err = errors.Join(err, checkReach(tcp, withToken))
		}
	}
	return err
}

func (s *server) listenGiven(mode os.FileMode, withToken bool) error {
	given, err := address.Parse(s.Address, address.DefaultPort)
	if err != nil {
		return err
	}
	if given.Network == "tcp" {
		// Refuse before binding, so that the port is never open.
		tcp, err := net.ResolveTCPAddr("tcp", given.Place)
		if err != nil {
			return fmt.Errorf("cannot listen on %s: %w", given, err)
		}
		if err := checkReach(tcp, withToken); err != nil {
			return err
		}
		given.Place = tcp.String()
		if tcp.IP.To4() != nil {
			given.Network = "tcp4" // or else 0.0.0.0 would take in IPv6 too
		}
	} else if perUser, _ := address.PerUser(); given == perUser {
		if _, err := given.PrivateDir(); err != nil {
			return err
		}
	}
	return s.add(given, mode)
}

func (s *server) listenDefault() error {
	perUser, err := address.PerUser()
	if err == nil {
		_, err = perUser.PrivateDir()
	}
	if err == nil {
		err = s.add(perUser, 0o600)
	}
	if err == nil {
		err = s.add(address.Default, 0)
	}
	return err
}

func (s *server) add(place address.Address, mode os.FileMode) error {
	listener, err := place.Listen(mode)
	// A server that ng started gives way to this one. A call that comes meanwhile may start another.
	for tries := 0; errors.Is(err, address.ErrInUse) && !s.OnDemand && tries < 3 && client.AskToLeave(place); tries++ {
		listener, err = place.Listen(mode)
	}
	if errors.Is(err, address.ErrInUse) || errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%w\nhint: stop that server with nailgun stop, or give another address", err)
	} else if err != nil {
		return err
	}
	s.listeners = append(s.listeners, listener)
	return nil
}

func checkReach(tcp *net.TCPAddr, withToken bool) error {
	if !tcp.IP.IsLoopback() && !withToken {
		return fmt.Errorf("%s can be reached from other machines, so it needs --token-file\nhint: a bare port listens on loopback only", tcp)
	}
	return nil
}

func (s *server) closeListeners() {
	for _, listener := range s.listeners {
		_ = listener.Close()
	}
}
