package warm

import "time"

// LastSettled is like [Settle], but does not wait. A file that was changed in the current step
// of the kernel's clock, a few milliseconds, therefore counts as changed after the moment.
func LastSettled() time.Time { return fileClock().Add(-time.Nanosecond) }
