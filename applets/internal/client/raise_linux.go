package client

import (
	"syscall"

	"nailgun/fsbroker/relay"
)

func ignored(sig syscall.Signal) bool { return relay.Ignored(sig) }

// raise gives this process a signal with its default action, so that the shell sees it die or stop of that signal.
func raise(sig syscall.Signal) { relay.Raise(sig) }

func restoreDefaults(signals ...syscall.Signal) { relay.Default(signals...) }
