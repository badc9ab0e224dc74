package streams

import "golang.org/x/sys/unix"

const ioctlBytesWaiting = unix.TIOCINQ
