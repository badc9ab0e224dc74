package client

import (
	"os"
	"syscall"

	"nailgun/internal/relay"
)

func catch(signals ...syscall.Signal) (<-chan os.Signal, error) { return relay.Catch(signals...) }

// raise gives this process a signal with its default action, so that the shell sees it die or stop of that signal.
func raise(sig syscall.Signal) { relay.Raise(sig) }

func restoreDefaults(signals ...syscall.Signal) { relay.Default(signals...) }
