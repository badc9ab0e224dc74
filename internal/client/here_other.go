//go:build !linux

package client

import "nailgun/protocol/ngp"

// callFromHere has the server run the command: only Linux tells a server its caller's context.
func (v *invocation) callFromHere() (ngp.Status, error) { return v.call(true) }

// Intercepted needs Linux.
func Intercepted(string, string, []string) int { return ngp.ExitBadArguments }
