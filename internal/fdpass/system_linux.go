package fdpass

import "golang.org/x/sys/unix"

const (
	sendFlags    = unix.MSG_NOSIGNAL
	receiveFlags = unix.MSG_CMSG_CLOEXEC
	// senderSpace is the room that the sender's credentials take, with padding.
	senderSpace = unix.SizeofCmsghdr + 16
)

// AskForSenders has the kernel name the process behind all that is written to a socket from now on.
func AskForSenders(socket int) error {
	return unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_PASSCRED, 1)
}

func senderIn(part *unix.SocketControlMessage) int {
	if sender, err := unix.ParseUnixCredentials(part); err == nil {
		return int(sender.Pid)
	}
	return 0
}
