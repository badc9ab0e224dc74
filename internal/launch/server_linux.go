package launch

import (
	"golang.org/x/sys/unix"

	"nailgun/internal/inherited"
)

// dropRestrictions takes back, as far as anybody may, what the first caller has put on itself.
// Otherwise the server's own work, and every call with an address, would have it too.
func dropRestrictions() {
	for _, resource := range []int{unix.RLIMIT_FSIZE, unix.RLIMIT_CPU, unix.RLIMIT_AS, unix.RLIMIT_DATA} {
		var limit unix.Rlimit
		if unix.Getrlimit(resource, &limit) == nil {
			_ = unix.Setrlimit(resource, &unix.Rlimit{Cur: limit.Max, Max: limit.Max})
		}
	}
	var processors unix.CPUSet
	processors.Fill()
	_ = unix.SchedSetaffinity(0, &processors)
	const ioWhoProcess, ioClassBit, ioRealTime = 1, 13, 1
	if priority, _, _ := unix.Syscall(unix.SYS_IOPRIO_GET, ioWhoProcess, 0, 0); priority>>ioClassBit != ioRealTime {
		_, _, _ = unix.Syscall(unix.SYS_IOPRIO_SET, ioWhoProcess, 0, 0)
	}
	inherited.SetSignals(0, 0)
}
