package spawn

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// MapUser adds the steps by which a child in a new user namespace keeps this process's user and group.
func (s *Sequence) MapUser() {
	for _, file := range [][2]string{
		{"setgroups", "deny"},
		{"uid_map", fmt.Sprintf("%d %[1]d 1", os.Geteuid())},
		{"gid_map", fmt.Sprintf("%d %[1]d 1", os.Getegid())},
	} {
		opened := s.Add("open "+file[0], unix.SYS_OPENAT, unix.AT_FDCWD, "/proc/self/"+file[0], unix.O_WRONLY|unix.O_CLOEXEC)
		s.Add("write "+file[0], unix.SYS_WRITE, opened, file[1], len(file[1]))
	}
}

// StartNetwork adds the steps that start the loopback interface of a new network namespace, and send a socket that was made there.
func (s *Sequence) StartNetwork() {
	up, _ := unix.NewIfreq("lo") // it fails only for a long name
	up.SetUint16(unix.IFF_UP)
	socket := s.Add("make a socket", unix.SYS_SOCKET, unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC)
	s.Add("start the loopback interface", unix.SYS_IOCTL, socket, unix.SIOCSIFFLAGS, up)
	s.Send(socket)
}
