//go:build !linux

package warm

import "time"

// fileClock reads the clock that the kernel stamps files with.
func fileClock() time.Time { return time.Now() }
