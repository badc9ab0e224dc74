//go:build !linux

package warm

import (
	"cmp"
	"syscall"
)

const senderSpace = 0

func askForSenders(int) {}

// senderOf believes the value of the message's main field, since no host is confined on this system.
func senderOf(m Message, _ []syscall.SocketControlMessage) int {
	ready, _ := m.Number("ready")
	began, _ := m.Number("began")
	return cmp.Or(ready, began)
}
