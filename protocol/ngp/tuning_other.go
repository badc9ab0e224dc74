//go:build !linux

package ngp

import "net"

func quickAck(net.Conn) {}
