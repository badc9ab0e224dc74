package brokered

import (
	"encoding/binary"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/family"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/internal/procfs"
	"nailgun/internal/sigaction"
)

// The calls here name a process or a process group. They may name only those inside.

// checkInside fails for a process or thread outside. The kernel judges numbers that name none.
func (c *Call) checkInside(pid int) error {
	switch {
	case pid <= 0 || c.service.Family.Includes(pid):
		return nil
	case procfs.Of(pid).Status() == "":
		return unix.ESRCH
	}
	return unix.EPERM
}

// proceedIf has the kernel make a call that passed its check.
func proceedIf(err error) error {
	if err != nil {
		return err
	}
	return notify.ErrProceed
}

func onProcess(c *Call) error { return proceedIf(c.checkInside(c.Int(0))) }

// setpgid keeps processes out of other jobs, which the terminal would stop along with them.
func setpgid(c *Call) error {
	if group := c.Int(1); group > 0 && !c.service.Family.MayJoin(group) {
		return unix.EPERM
	}
	return notify.ErrProceed
}

// kill signals those members of a group that are inside, as the kernel would if it could tell them.
func kill(c *Call) error {
	target, inside := c.Int(0), c.service.Family
	if target > 0 || target < -1 && inside.IncludesGroup(-target) {
		return proceedIf(c.checkInside(target))
	}
	var candidates []int
	switch target {
	case -1:
		self := c.Process()
		candidates = slices.DeleteFunc(procfs.Processes(), func(pid int) bool { return pid == self })
	case 0:
		group, _ := unix.Getpgid(c.TID)
		candidates = family.Members(group)
	default:
		candidates = family.Members(-target)
	}
	if err := c.Pending(); err != nil {
		return err
	}
	result := error(unix.ESRCH)
	if len(candidates) > 0 && target != -1 {
		result = unix.EPERM
	}
	// All are picked out first, since the death of one moves its children about in the family.
	for _, pid := range slices.DeleteFunc(candidates, func(pid int) bool { return !inside.Includes(pid) }) {
		err := inside.Signal(pid, unix.Signal(c.Int(1)))
		if result != nil { // one success is enough
			result = err
		}
	}
	return result
}

// pidfdSendSignal sends the signal itself, since another thread could replace the descriptor.
func pidfdSendSignal(c *Call) error {
	return c.WithCopy(c.Int(0), func(pidfd int) error {
		pid, err := strconv.Atoi(procfs.Self.DescriptorInfo(pidfd).Text("Pid"))
		switch {
		case err != nil:
			return unix.EBADF
		case c.Int(3) != 0:
			return unix.EINVAL
		case pid <= 0:
			return unix.ESRCH
		}
		var info *unix.Siginfo
		err = c.checkInside(pid)
		if err == nil && c.Args[2] != 0 {
			info = new(unix.Siginfo)
			err = c.Read(c.Args[2], notify.BytesOf(info))
		}
		if err != nil {
			return err
		}
		return unix.PidfdSendSignal(pidfd, unix.Signal(c.Int(1)), info, 0)
	})
}

// restartFlag is SA_RESTART.
const restartFlag = 0x10000000

// setAction adds SA_RESTART to a handler for SIGCHLD. A signal that comes before
// this process has picked a call up interrupts it, and shells, whose children
// end at any moment, do not expect that of open or stat.
func setAction(c *Call) error {
	var action sigaction.Action
	if c.Args[1] != 0 && c.Read(c.Args[1], notify.BytesOf(&action)) == nil && action.Handler > sigaction.Ignore && action.Flags&restartFlag == 0 {
		action.Flags |= restartFlag
		_ = c.Write(c.Args[1], notify.BytesOf(&action)) // memory that is read-only stays as it is
	}
	return notify.ErrProceed
}

// getgroups answers with this process's groups, which are the program's too.
func getgroups(c *Call) error {
	groups, err := unix.Getgroups()
	if c.Result = len(groups); err != nil || c.Int(0) == 0 {
		return err
	}
	if c.Int(0) < len(groups) {
		return unix.EINVAL
	}
	var list []byte
	for _, group := range groups {
		list = binary.NativeEndian.AppendUint32(list, uint32(group))
	}
	return c.Write(c.Args[1], list)
}
