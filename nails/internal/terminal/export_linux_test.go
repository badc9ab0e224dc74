package terminal

// The tests stand outside the package, because their helpers import it.
var (
	HasWaiter         = hasWaiter
	HasSleepingReader = hasSleepingReader
)
