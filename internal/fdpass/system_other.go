//go:build !linux

package fdpass

import "golang.org/x/sys/unix"

const (
	sendFlags    = 0
	receiveFlags = 0
	senderSpace  = 0
)

// AskForSenders does nothing, since only Linux names the sender.
func AskForSenders(int) error { return nil }

func senderIn(*unix.SocketControlMessage) int { return 0 }
