//go:build !linux

package fdmsg

const (
	sendFlags    = 0
	receiveFlags = 0
)
