package client

import (
	"os"
	"syscall"
)

// catchSignals collects the signals that are meant for the nail. SIGHUP, SIGINT and SIGTSTP
// stay ignored if the caller ignores them, as nohup does. Go's runtime has taken the others over.
func catchSignals() (<-chan os.Signal, error) {
	// Go would ignore these, or print a trace. They end ng, and so the call.
	restoreDefaults(syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM, syscall.SIGVTALRM, syscall.SIGXCPU, syscall.SIGXFSZ,
		syscall.SIGABRT, syscall.SIGTRAP, syscall.SIGSYS, syscall.SIGPROF)
	return catch(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGWINCH, syscall.SIGTSTP)
}
