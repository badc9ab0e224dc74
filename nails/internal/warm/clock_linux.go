package warm

import (
	"time"

	"golang.org/x/sys/unix"
)

// fileClock reads the clock that the kernel stamps files with.
func fileClock() time.Time {
	var now unix.Timespec
	if unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &now) != nil {
		return time.Now()
	}
	return time.Unix(now.Unix())
}
