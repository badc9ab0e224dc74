package policy

import (
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

// Shared lists the descriptors that the program shares with its caller.
func (p *Policy) Shared() []int { return append([]int{0, 1, 2}, p.Inherit...) }

// HasForeignOwners tells whether the program may get a descriptor whose signals go to a process outside.
func (p *Policy) HasForeignOwners() bool {
	return slices.ContainsFunc(p.Shared(), func(fd int) bool {
		owner, _ := unix.FcntlInt(uintptr(fd), unix.F_GETOWN, 0)
		family, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
		return owner != 0 || family == unix.AF_UNIX // such a socket can bring more descriptors
	})
}

// placeTerminal decides whether this process's controlling terminal is the program's too. It is so only if the
// program was given a descriptor or a grant for it, since whoever can open a terminal can read what is typed there.
func (p *Policy) placeTerminal() {
	fd, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		p.Namespace.WithholdTerminal()
		return
	}
	ours, _ := unix.Getsid(0)
	p.SharesTerminal = slices.ContainsFunc(p.Shared(), func(shared int) bool {
		if _, err := unix.IoctlGetTermios(shared, unix.TCGETS); err != nil {
			return false
		}
		session, err := unix.IoctlGetUint32(shared, unix.TIOCGSID)
		return err == nil && int(session) == ours
	}) || slices.ContainsFunc(p.Given, func(grant broker.Grant) bool {
		return grant.Access == broker.ReadWrite && grant.Path == "/dev/tty"
	})
	if p.SharesTerminal {
		unix.Close(fd)
		return
	}
	p.WithheldTerminal = os.NewFile(uintptr(fd), "/dev/tty")
	p.Namespace.WithholdTerminal()
}
