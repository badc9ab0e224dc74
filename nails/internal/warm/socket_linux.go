package warm

import "syscall"

// senderSpace is the room that the sender's credentials take, with padding.
const senderSpace = syscall.SizeofCmsghdr + 16

func askForSenders(fd int) {
	_ = syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_PASSCRED, 1) // If this fails, so does receiveWithSender.
}

func senderOf(_ Message, parts []syscall.SocketControlMessage) int {
	for _, part := range parts {
		if sender, err := syscall.ParseUnixCredentials(&part); err == nil {
			return int(sender.Pid)
		}
	}
	return 0
}
