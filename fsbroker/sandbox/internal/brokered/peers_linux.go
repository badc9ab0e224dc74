package brokered

import (
	"maps"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/network"
	"nailgun/fsbroker/sandbox/internal/notify"
)

// The kernel takes whoever has called connect or listen for a Unix socket's peer, and that is this process.
// Servers that check their clients, as Nailgun's does, need the process that asked for the call.

// A socketID is the inode of a socket that has connected, or the address of one that listens.
type socketID struct {
	inode   uint32
	address string
}

// socketUsers has those processes, by their numbers inside.
type socketUsers struct {
	mu   sync.Mutex
	pids map[socketID]int
}

// noteUser records that the caller is about to connect a socket, or to listen on it.
func (c *Call) noteUser(id socketID) {
	pid, _ := c.service.Translator.NumbersInside(c.Call)
	users := &c.service.socketUsers
	users.mu.Lock()
	defer users.mu.Unlock()
	if users.pids == nil {
		users.pids = map[socketID]int{}
	}
	if len(users.pids) >= maxSocketNames { // listeners are few, and live long
		maps.DeleteFunc(users.pids, func(old socketID, _ int) bool { return old.inode != 0 || len(users.pids) > maxSocketNames/2 })
	}
	users.pids[id] = pid
}

func (u *socketUsers) find(id socketID) (pid int, found bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	pid, found = u.pids[id]
	return pid, found
}

// peerCredentials serves SO_PEERCRED.
func peerCredentials(c *Call) error {
	socket, err := c.CopyFD(c.Int(0))
	if err != nil {
		return notify.ErrProceed
	}
	defer unix.Close(socket)
	peer, err := unix.GetsockoptUcred(socket, unix.SOL_SOCKET, unix.SO_PEERCRED)
	var room int32
	if err != nil || int(peer.Pid) != os.Getpid() || c.Read(c.Args[2], notify.BytesOf(&room)) != nil || room < unix.SizeofUcred {
		return notify.ErrProceed
	}
	pid, found := c.service.socketUsers.find(socketID{inode: c.service.Network.PeerInode(socket)})
	if !found {
		pid, found = c.service.socketUsers.find(socketID{address: string(network.PeerName(socket))})
	}
	if !found {
		return notify.ErrProceed
	}
	peer.Pid = int32(pid)
	return c.writeAddress(notify.BytesOf(peer))
}
