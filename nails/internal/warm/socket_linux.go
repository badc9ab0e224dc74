package warm

import "golang.org/x/sys/unix"

// senderSpace has room for the sender's credentials and no more, so the kernel drops any descriptors.
const senderSpace = unix.SizeofCmsghdr + unix.SizeofUcred

func askForSenders(fd int) {
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSCRED, 1) // If this fails, so does receiveWithSender.
}

func senderOf(_ Message, control []byte) int {
	header, data, _, err := unix.ParseOneSocketControlMessage(append(control, make([]byte, unix.SizeofCmsghdr)...))
	if err != nil {
		return 0
	}
	sender, err := unix.ParseUnixCredentials(&unix.SocketControlMessage{Header: header, Data: data})
	if err != nil {
		return 0
	}
	return int(sender.Pid)
}
