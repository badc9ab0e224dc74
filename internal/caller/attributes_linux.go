package caller

import (
	"errors"
	"fmt"
	"unsafe"

	"nailgun/internal/procfs"

	"golang.org/x/sys/unix"
)

const ioWhoProcess = 1

// readAttributes asks the kernel about a process's first thread, given its /proc/PID/status.
func readAttributes(pid int, status procfs.Fields) (a Attributes, err error) {
	for resource := range a.Limits {
		var limit unix.Rlimit
		if err := unix.Prlimit(pid, resource, nil, &limit); err != nil {
			return a, err
		}
		a.Limits[resource] = Limit{limit.Cur, limit.Max}
	}
	schedule, err := unix.SchedGetAttr(pid, 0)
	if err != nil {
		return a, err
	}
	// The nice value is kept under any policy, but sched_getattr tells it only under some.
	nice, niceErr := unix.Getpriority(unix.PRIO_PROCESS, pid)
	a.Nice, a.Policy, a.Priority = int64(20-nice), int64(schedule.Policy), int64(schedule.Priority)
	// Containers may forbid this call, and then nobody in them has set a priority either.
	if priority, _, errno := unix.Syscall(unix.SYS_IOPRIO_GET, ioWhoProcess, uintptr(pid), 0); errno == 0 && priority>>ioClassBit != 0 {
		a.IOPriority = int64(priority)
	}
	affinityErr := unix.SchedGetaffinity(pid, (*unix.CPUSet)(unsafe.Pointer(&a.Affinity)))
	var hasIgnored, hasBlocked bool
	a.Ignored, hasIgnored = status.Number("SigIgn", 16)
	a.Blocked, hasBlocked = status.Number("SigBlk", 16)
	if !hasIgnored || !hasBlocked {
		return a, errors.New("its signal settings cannot be read")
	}
	return a, errors.Join(niceErr, affinityErr)
}

// Apply gives the calling thread the attributes, apart from the signals. An exec should follow.
func (a Attributes) Apply() error {
	schedule := unix.SchedAttr{Policy: uint32(a.Policy), Priority: uint32(a.Priority), Nice: int32(a.Nice)}
	if err := errors.Join(unix.Setpriority(unix.PRIO_PROCESS, 0, int(a.Nice)), unix.SchedSetAttr(0, &schedule, 0)); err != nil {
		return fmt.Errorf("cannot set the priority: %w", err)
	}
	if _, _, errno := unix.Syscall(unix.SYS_IOPRIO_SET, ioWhoProcess, 0, uintptr(a.IOPriority)); errno != 0 && a.IOPriority != 0 {
		return fmt.Errorf("cannot set the I/O priority: %w", errno)
	}
	// The kernel silently leaves out the processors that a cpuset forbids.
	var got unix.CPUSet
	wanted := (*unix.CPUSet)(unsafe.Pointer(&a.Affinity))
	if err := errors.Join(unix.SchedSetaffinity(0, wanted), unix.SchedGetaffinity(0, &got)); err != nil || got != *wanted {
		return errors.Join(errors.New("cannot run on the caller's processors"), err)
	}
	for resource, limit := range a.Limits {
		if err := unix.Prlimit(0, resource, &unix.Rlimit{Cur: limit.Soft, Max: limit.Hard}, nil); err != nil {
			return fmt.Errorf("cannot set resource limit %d: %w", resource, err)
		}
	}
	return nil
}
