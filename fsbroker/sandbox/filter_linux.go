package sandbox

import (
	"slices"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

// newestCall is the last system call that has been judged. Later ones do not exist for the program.
const newestCall = unix.SYS_MSEAL

// Offsets in the kernel's seccomp_data. An argument's low half comes first.
const (
	numberAt = 0
	archAt   = 4
	argsAt   = 16
)

// Requests of ioctl that package unix does not name.
const (
	fsIocFiemap     = 0xc020660b
	fsIocFsgetxattr = 0x801c581f
)

// code is a piece of BPF that ends the filter on some of its paths, and else runs on.
type code = []unix.SockFilter

func allow() code  { return verdict(unix.SECCOMP_RET_ALLOW) }
func notify() code { return verdict(unix.SECCOMP_RET_USER_NOTIF) }

// supervisorFilter hands the supervisor every call that names a file, a socket's peer or another process.
func (s *Sandbox) supervisorFilter() code {
	var paths []uint32
	for _, call := range append(pathCalls(), ipcCalls()...) {
		paths = append(paths, call.number)
	}
	if slices.ContainsFunc(s.ns.Grants(), func(grant broker.Grant) bool { return grant.Access == broker.Hide }) {
		paths = append(paths, unix.SYS_GETDENTS64)
	}
	unlessSelf := func(index uint32) code { return slices.Concat(arg(index), among(allow(), 0), notify()) }
	rules := slices.Concat(
		among(notify(), paths...),
		among(refuse(unix.ENOSYS), unix.SYS_MQ_OPEN, unix.SYS_MQ_UNLINK), // their names are shared with the processes outside
		childSignalRule(),
		among(unlessSelf(0), schedulingCalls()...),
		priorityRules(unlessSelf(1)),
		on(unix.SYS_SETPGID, unlessSelf(1)),
		passing(unix.SYS_IOCTL, arg(1), among(notify(), unix.TIOCSPGRP)),
		on(unix.SYS_SOCKET, socketRules(true, s.config.Net)),
	)
	if s.loopback != nil {
		rules = slices.Concat(rules, among(notify(), unix.SYS_ACCEPT, unix.SYS_ACCEPT4),
			// A port that is shared could be shared with a listener outside.
			passing(unix.SYS_SETSOCKOPT, arg(1), on(unix.SOL_SOCKET, arg(2), among(refuse(unix.ENOPROTOOPT), unix.SO_REUSEPORT))))
	}
	if !s.landlock.scopesSignals() {
		rules = slices.Concat(rules,
			among(notify(), append(threadSignalCalls(), unix.SYS_KILL, unix.SYS_PIDFD_SEND_SIGNAL)...),
			passing(unix.SYS_FCNTL, arg(1), among(notify(), unix.F_SETOWN, unix.F_SETOWN_EX)),
			passing(unix.SYS_IOCTL, arg(1), among(notify(), fioSetOwn, unix.SIOCSPGRP)),
			asyncRules())
	}
	return s.buildFilter(rules)
}

// childSignalRule hands on the setting of a handler for SIGCHLD.
func childSignalRule() code {
	return on(unix.SYS_RT_SIGACTION, arg(0), among(notify(), uint32(unix.SIGCHLD)), allow())
}

// priorityRules refuse to change the priority of a group or a user, and judge that of one process by a rule.
func priorityRules(ofProcess code) code {
	const ioprioOfProcess = 1
	return slices.Concat(
		on(unix.SYS_SETPRIORITY, arg(0), among(ofProcess, unix.PRIO_PROCESS), refuse(unix.EPERM)),
		on(unix.SYS_IOPRIO_SET, arg(0), among(ofProcess, ioprioOfProcess), refuse(unix.EPERM)))
}

// asyncRules hand on the requests that make a descriptor send signals to its owner, or choose the signal.
func asyncRules() code {
	return slices.Concat(
		passing(unix.SYS_FCNTL, arg(1), among(notify(), unix.F_SETSIG),
			when(unix.BPF_JEQ, unix.F_SETFL, slices.Concat(arg(2), when(unix.BPF_JSET, unix.O_ASYNC, notify())))),
		passing(unix.SYS_IOCTL, arg(1), among(notify(), fioAsync)))
}

// buildFilter returns a seccomp filter of the given rules, and behind them those that always hold.
// What neither names is allowed.
func (s *Sandbox) buildFilter(rules code) code {
	absent, forbidden := refuse(unix.ENOSYS), refuse(unix.EPERM)
	// Fast Open connects as it sends, unseen by connect's rules.
	fastOpen := slices.Concat(when(unix.BPF_JSET, unix.MSG_FASTOPEN, refuse(unix.EOPNOTSUPP)), allow())
	const namespaces = unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWPID |
		unix.CLONE_NEWIPC | unix.CLONE_NEWUTS | unix.CLONE_NEWCGROUP
	return slices.Concat(
		load(archAt), unless(unix.BPF_JEQ, auditArch, verdict(unix.SECCOMP_RET_KILL_PROCESS)),
		load(numberAt), when(unix.BPF_JGT, newestCall, absent),
		rules,
		on(unix.SYS_IOCTL, ioctlRules()),
		on(unix.SYS_SOCKETPAIR, socketRules(false, false)),
		on(unix.SYS_SENDTO, arg(3), fastOpen),
		on(unix.SYS_SENDMSG, arg(2), fastOpen),
		on(unix.SYS_SENDMMSG, arg(3), fastOpen),
		on(unix.SYS_CLONE, arg(0), when(unix.BPF_JSET, namespaces, forbidden), allow()),
		on(unix.SYS_UNSHARE, arg(0), when(unix.BPF_JSET, namespaces|unix.CLONE_NEWTIME, forbidden), allow()),
		// Once the supervisor is dead, a listener of the program's own could answer in its place.
		on(unix.SYS_SECCOMP, arg(1), when(unix.BPF_JSET, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, forbidden), allow()),
		// The supervisor could no longer read the process's paths.
		on(unix.SYS_PRCTL, arg(0), on(unix.PR_SET_DUMPABLE, arg(1), among(forbidden, 0), allow()), allow()),
		among(absent, absentCalls()...),
		among(forbidden, forbiddenCalls()...),
		allow(),
	)
}

// absentCalls are those that programs can do without, if they are told that the kernel lacks them.
func absentCalls() []uint32 {
	return append(legacyAbsentCalls(),
		// Their arguments lie in memory, where the filter cannot see.
		unix.SYS_OPENAT2, unix.SYS_CLONE3, unix.SYS_IO_URING_SETUP, unix.SYS_IO_URING_ENTER, unix.SYS_IO_URING_REGISTER,
		// The supervisor would not be bound by the program's own rules.
		unix.SYS_LANDLOCK_CREATE_RULESET, unix.SYS_LANDLOCK_ADD_RULE, unix.SYS_LANDLOCK_RESTRICT_SELF,
		// They reach files without a path that the supervisor sees.
		unix.SYS_NAME_TO_HANDLE_AT, unix.SYS_OPEN_BY_HANDLE_AT, unix.SYS_FANOTIFY_INIT, unix.SYS_FANOTIFY_MARK,
		unix.SYS_STATMOUNT, unix.SYS_LISTMOUNT, unix.SYS_LOOKUP_DCOOKIE,
		// They reach what the user's other processes share.
		unix.SYS_ADD_KEY, unix.SYS_REQUEST_KEY, unix.SYS_KEYCTL,
	)
}

// forbiddenCalls administer the system, or watch it. Some look a path up before they ask for a capability.
func forbiddenCalls() []uint32 {
	return []uint32{
		unix.SYS_MOUNT, unix.SYS_UMOUNT2, unix.SYS_PIVOT_ROOT, unix.SYS_CHROOT, unix.SYS_SETNS,
		unix.SYS_OPEN_TREE, unix.SYS_MOVE_MOUNT, unix.SYS_FSOPEN, unix.SYS_FSCONFIG, unix.SYS_FSMOUNT,
		unix.SYS_FSPICK, unix.SYS_MOUNT_SETATTR, unix.SYS_SWAPON, unix.SYS_SWAPOFF, unix.SYS_ACCT,
		unix.SYS_QUOTACTL, unix.SYS_QUOTACTL_FD, unix.SYS_BPF, unix.SYS_PERF_EVENT_OPEN,
		unix.SYS_USERFAULTFD, unix.SYS_SYSLOG,
	}
}

// ioctlRules allow what terminals and sockets need, and questions about files.
// Filesystems have many requests that change a file through a read-only descriptor.
func ioctlRules() code {
	const terminal, socket = 'T' << 8, 0x89 << 8
	return slices.Concat(arg(1),
		among(refuse(unix.EPERM), unix.TIOCSTI, unix.TIOCLINUX, unix.TIOCCONS, unix.TIOCSETD),
		among(allow(), unix.FICLONE, unix.FICLONERANGE, unix.FS_IOC_GETFLAGS, fsIocFiemap, fsIocFsgetxattr),
		masked(0xff00), among(allow(), terminal, socket),
		refuse(unix.ENOTTY))
}

// socketRules allow only sockets whose peer is named by connect, which is
// brokered. A Unix datagram socket could name any path in each message.
// Routing netlink only tells the machine's addresses.
func socketRules(tcp, udp bool) code {
	const typeBits = 0xf
	denied := refuse(unix.EACCES)
	rules := slices.Concat(arg(0),
		on(unix.AF_UNIX, arg(1), masked(typeBits), among(allow(), unix.SOCK_STREAM, unix.SOCK_SEQPACKET), denied),
		on(unix.AF_NETLINK, arg(2), among(allow(), unix.NETLINK_ROUTE), denied))
	if !tcp {
		return append(rules, denied...)
	}
	protocols := slices.Concat(arg(2),
		among(allow(), 0, unix.IPPROTO_TCP, unix.IPPROTO_UDP, unix.IPPROTO_ICMP, unix.IPPROTO_ICMPV6),
		refuse(unix.EPROTONOSUPPORT))
	datagrams := notify()
	if udp {
		datagrams = protocols
	}
	internet := slices.Concat(arg(1), masked(typeBits), among(protocols, unix.SOCK_STREAM), among(datagrams, unix.SOCK_DGRAM), denied)
	return slices.Concat(rules, among(internet, unix.AF_INET, unix.AF_INET6), denied)
}

func verdict(action uint32) code   { return code{{Code: unix.BPF_RET | unix.BPF_K, K: action}} }
func refuse(errno unix.Errno) code { return verdict(unix.SECCOMP_RET_ERRNO | uint32(errno)) }
func load(offset uint32) code {
	return code{{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}}
}
func arg(index uint32) code   { return load(argsAt + 8*index) }
func masked(bits uint32) code { return code{{Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: bits}} }

// when runs body if the loaded word passes a test.
func when(test uint16, value uint32, body code) code {
	return append(code{{Code: unix.BPF_JMP | test | unix.BPF_K, K: value, Jf: jump(len(body))}}, body...)
}

// unless runs body if the loaded word fails a test.
func unless(test uint16, value uint32, body code) code {
	return append(code{{Code: unix.BPF_JMP | test | unix.BPF_K, K: value, Jt: jump(len(body))}}, body...)
}

// on runs its pieces, which must end the filter, if the loaded word is value.
func on(value uint32, pieces ...code) code { return among(slices.Concat(pieces...), value) }

// passing runs its pieces for a system call. If they do not end the filter, the next rule has its turn.
func passing(number uint32, pieces ...code) code {
	return on(number, append(pieces, load(numberAt))...)
}

// among runs body if the loaded word is one of values.
func among(body code, values ...uint32) code {
	var tests code
	last := len(values) - 1
	for i, value := range values[:last] {
		tests = append(tests, unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: value, Jt: jump(last - i)})
	}
	return append(tests, when(unix.BPF_JEQ, values[last], body)...)
}

func jump(distance int) uint8 {
	if distance > 255 {
		panic("a jump in the seccomp filter is too long")
	}
	return uint8(distance)
}
