package syscalls

import (
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/seccomp"
)

// The rules here are those that are too long for a cell of the table. A number before a test's values is the index of an argument.

// Requests of ioctl that package unix does not name.
const (
	FIOASYNC        = 0x5452
	FIOSETOWN       = 0x8901
	fsIocFiemap     = 0xc020660b
	fsIocFsgetxattr = 0x801c581f
)

// SocketTypeBits are those of a socket's type that are not flags, such as SOCK_CLOEXEC.
const SocketTypeBits = 0xf

const (
	setID         = unix.S_ISUID | unix.S_ISGID
	ioprioProcess = 1 // IOPRIO_WHO_PROCESS
	newNamespaces = unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWPID |
		unix.CLONE_NEWIPC | unix.CLONE_NEWUTS | unix.CLONE_NEWCGROUP
)

// openRule is for mounts. It hands over an open that would make a set-id file, or that falls into one of the gaps.
func (o Options) openRule(flags, mode int) seccomp.Rule {
	const creating = unix.O_CREAT | unix.O_TMPFILE&^unix.O_DIRECTORY
	return first(
		allow(hasAny(flags, unix.O_PATH)),
		when(o.Names, handOver(hasAny(flags, creating))),
		handOver(hasAny(flags, creating), hasAny(mode, setID)),
		// These two kinds never open a file that exists, except for a directory.
		allow(hasAny(flags, unix.O_DIRECTORY)),
		allow(masked(flags, unix.O_CREAT|unix.O_EXCL, unix.O_CREAT|unix.O_EXCL)),
		when(o.Reads, handOver()),
		when(o.Writes, handOver(hasAny(flags, unix.O_ACCMODE))),
		// Landlock takes O_RDONLY with O_TRUNC for reading, although it empties the file.
		when(o.Attributes, handOver(masked(flags, unix.O_ACCMODE|unix.O_TRUNC, unix.O_RDONLY|unix.O_TRUNC))),
	)
}

// accessRule is for mounts, which tell wrongly whether a file is writable where they do not decide that.
func (o Options) accessRule(mode int) seccomp.Rule {
	return when(o.Names, handOver(hasAny(mode, unix.W_OK)))
}

// chmodRule is for mounts, which do not keep a program from making a set-id file.
func (o Options) chmodRule(mode int) seccomp.Rule {
	return first(when(o.Attributes, handOver()), handOver(hasAny(mode, setID)))
}

// socketRule allows only sockets whose peer is named by connect, which is handed over. A Unix
// datagram socket could name any path in each message. Routing netlink only tells the machine's addresses.
func socketRule(tcp, udp bool) seccomp.Rule {
	const family, protocol = 0, 2
	ofType := func(types ...uint32) seccomp.Test { return masked(1, SocketTypeBits, types...) }
	internet := is(family, unix.AF_INET, unix.AF_INET6)
	allowInternet := func(types ...uint32) seccomp.Rule {
		return first(
			allow(internet, ofType(types...), is(protocol, 0, unix.IPPROTO_TCP, unix.IPPROTO_UDP, unix.IPPROTO_ICMP, unix.IPPROTO_ICMPV6)),
			refuse(unix.EPROTONOSUPPORT, internet, ofType(types...)))
	}
	return first(
		allow(is(family, unix.AF_UNIX), ofType(unix.SOCK_STREAM, unix.SOCK_SEQPACKET)),
		allow(is(family, unix.AF_NETLINK), is(protocol, unix.NETLINK_ROUTE)),
		when(tcp && udp, allowInternet(unix.SOCK_STREAM, unix.SOCK_DGRAM)),
		// The handler has a harmless substitute.
		when(tcp && !udp, first(allowInternet(unix.SOCK_STREAM), handOver(internet, ofType(unix.SOCK_DGRAM)))),
		refuse(unix.EACCES),
	)
}

// pairRule hands over the making of a pair of datagram sockets, for which the handler has a harmless substitute.
func pairRule() seccomp.Rule {
	return first(handOver(is(0, unix.AF_UNIX), masked(1, SocketTypeBits, unix.SOCK_DGRAM)), socketRule(false, false))
}

// sharedLoopbackRule refuses the options with which a listener inside could share its port with one outside,
// or a connection could go by way of another address than the one that was checked.
func sharedLoopbackRule() seccomp.Rule {
	const level, name = 1, 2
	return first(
		refuse(unix.ENOPROTOOPT, is(level, unix.SOL_SOCKET), is(name, unix.SO_REUSEPORT)),
		refuse(unix.ENOPROTOOPT, is(level, unix.SOL_IP), is(name, unix.IP_OPTIONS)),
		refuse(unix.ENOPROTOOPT, is(level, unix.SOL_IPV6), is(name, unix.IPV6_RTHDR, unix.IPV6_2292PKTOPTIONS)),
	)
}

// noMulticast refuses to join a group, which the kernel would announce on the machine's network.
func noMulticast() seccomp.Rule {
	const level, name = 1, 2
	return first(
		refuse(unix.EACCES, is(level, unix.SOL_IP), is(name, unix.IP_ADD_MEMBERSHIP, unix.IP_ADD_SOURCE_MEMBERSHIP)),
		refuse(unix.EACCES, is(level, unix.SOL_IPV6), is(name, unix.IPV6_ADD_MEMBERSHIP, unix.IPV6_JOIN_ANYCAST)),
		refuse(unix.EACCES, is(level, unix.SOL_IP, unix.SOL_IPV6), is(name, unix.MCAST_JOIN_GROUP, unix.MCAST_JOIN_SOURCE_GROUP)),
	)
}

// noFastOpen refuses TCP Fast Open, which connects as it sends and so passes by the handler of connect.
func noFastOpen(flags int) seccomp.Rule {
	return refuse(unix.EOPNOTSUPP, hasAny(flags, unix.MSG_FASTOPEN))
}

// childHandler hands over the setting of a handler for SIGCHLD, so that the signal does not interrupt calls that are handed over.
func childHandler() seccomp.Rule { return handOver(is(0, uint32(unix.SIGCHLD))) }

// fcntlRule hands over the requests that make a descriptor send signals to its owner. Landlock's scope does not make that
// needless, since it goes by the process that chose the owner. With seesOutside the program has numbers for the processes
// outside, so without the scope the choice of an owner is handed over too.
func (o Options) fcntlRule(seesOutside bool) seccomp.Rule {
	const request = 1
	return first(
		handOver(is(request, unix.F_SETSIG, unix.F_SETLEASE, unix.F_NOTIFY)),
		when(!o.SignalsScoped && seesOutside, handOver(is(request, unix.F_SETOWN, unix.F_SETOWN_EX))),
		when(!o.SignalsScoped || o.ForeignOwners, handOver(is(request, unix.F_SETFL), hasAny(2, unix.O_ASYNC))),
	)
}

// TerminalChanges returns the requests of ioctl that change a terminal for every job on it, each with
// the size of what its argument points to. A size of 0 means that the argument is a number.
func TerminalChanges() map[uint32]int {
	const termio, termios, termios2, winsize, integer = 18, 36, 44, 8, 4
	return map[uint32]int{
		unix.TCSETA: termio, unix.TCSETAW: termio, unix.TCSETAF: termio,
		unix.TCSETS: termios, unix.TCSETSW: termios, unix.TCSETSF: termios,
		unix.TCSETS2: termios2, unix.TCSETSW2: termios2, unix.TCSETSF2: termios2,
		unix.TIOCSWINSZ: winsize,
		unix.TIOCMSET:   integer, unix.TIOCMBIS: integer, unix.TIOCMBIC: integer, unix.TIOCSSOFTCAR: integer,
		unix.TCFLSH: 0, unix.TCXONC: 0, unix.TIOCEXCL: 0, unix.TIOCNXCL: 0, unix.TIOCSBRK: 0,
	}
}

// ioctlRule allows what terminals and sockets need, and questions about files. It refuses the rest, since filesystems
// have many requests that change a file through a read-only descriptor. It treats signals as fcntlRule does.
func (o Options) ioctlRule(seesOutside bool) seccomp.Rule {
	const request, kindBits, terminal, socket = 1, 0xff00, 'T' << 8, 0x89 << 8
	return first(
		handOver(is(request, unix.TIOCSPGRP)),
		when(!o.SignalsScoped && seesOutside, handOver(is(request, FIOSETOWN, unix.SIOCSPGRP))),
		when(!o.SignalsScoped || o.ForeignOwners, handOver(is(request, FIOASYNC))),
		when(o.Terminal, handOver(is(request, slices.Sorted(maps.Keys(TerminalChanges()))...))),
		refuse(unix.EPERM, is(request, unix.TIOCSTI, unix.TIOCLINUX, unix.TIOCCONS, unix.TIOCSETD)),
		allow(is(request, unix.FICLONE, unix.FICLONERANGE, unix.FS_IOC_GETFLAGS, fsIocFiemap, fsIocFsgetxattr)),
		allow(masked(request, kindBits, terminal, socket)),
		refuse(unix.ENOTTY),
	)
}

// priorityRule refuses to change the priority of a group or a user, which may have processes outside.
// Process is the value of the first argument that names one process, and ofProcess the rule for that.
func priorityRule(process uint32, ofProcess seccomp.Rule) seccomp.Rule {
	return first(refuse(unix.EPERM, isNot(0, process)), ofProcess)
}

// The words in which rules are written. A verdict applies if all its tests pass, and so always if it has none.

func allow(tests ...seccomp.Test) seccomp.Rule {
	return seccomp.Rule{{Verdict: seccomp.Allow, Tests: tests}}
}

func handOver(tests ...seccomp.Test) seccomp.Rule {
	return seccomp.Rule{{Verdict: seccomp.HandOver, Tests: tests}}
}

func refuse(errno unix.Errno, tests ...seccomp.Test) seccomp.Rule {
	return seccomp.Rule{{Verdict: seccomp.Refuse(errno), Tests: tests}}
}

// first gives the verdict of the first rule that has one.
func first(rules ...seccomp.Rule) seccomp.Rule { return slices.Concat(rules...) }

// when leaves a rule out unless a condition on the options is true.
func when(condition bool, rule seccomp.Rule) seccomp.Rule {
	if condition {
		return rule
	}
	return nil
}

func is(arg int, values ...uint32) seccomp.Test    { return seccomp.Is(arg, values...) }
func isNot(arg int, values ...uint32) seccomp.Test { return seccomp.IsNot(arg, values...) }
func hasAny(arg int, bits uint32) seccomp.Test     { return seccomp.HasAny(arg, bits) }
func masked(arg int, mask uint32, values ...uint32) seccomp.Test {
	return seccomp.Masked(arg, mask, values...)
}
