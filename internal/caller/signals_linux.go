package caller

import "syscall"

// PassedSignals are those that ng passes on to a call. All but the last two end a process that has no handler.
var PassedSignals = [...]syscall.Signal{
	syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGUSR1, syscall.SIGUSR2,
	syscall.SIGALRM, syscall.SIGVTALRM, syscall.SIGABRT, syscall.SIGPWR, syscall.SIGWINCH, syscall.SIGTSTP,
}

// FatalSignals returns those of [PassedSignals] that end a process.
func FatalSignals() []syscall.Signal {
	const count = len(PassedSignals) - 2
	return PassedSignals[:count:count]
}
