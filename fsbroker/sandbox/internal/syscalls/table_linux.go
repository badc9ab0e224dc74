package syscalls

import (
	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/seccomp"
)

// Table returns a row for every system call that some engine does not simply allow. The columns are the
// call's number, its name, its form, its rule under the supervisor and its rule under mounts.
// It is built when it is needed, since a variable would cost every ng call the time to fill it.
func Table(o Options) []Call {
	var (
		allowed   seccomp.Rule
		handed    = handOver()
		absent    = refuse(unix.ENOSYS)
		forbidden = refuse(unix.EPERM)

		attribute      = when(o.Attributes, handed)
		name           = when(o.Names, handed)
		withNetOrNames = when(o.Net || o.Names, handed)
		peer           = handOver(is(1, unix.SOL_SOCKET), is(2, unix.SO_PEERCRED))
		unlessScoped   = when(!o.SignalsScoped, handed)
		// Without namespaces, the supervisor has to keep the program's connections apart from others on the machine's loopback.
		sharesLoopback = o.Loopback && !o.Net && !o.OwnNetwork
		socketOptions  = first(when(sharesLoopback, sharedLoopbackRule()), when(!o.Net && !o.OwnNetwork, noMulticast()))
		// With no flag for the network, a program in a namespace may make sockets, so that a hint can name the host, but is refused their use.
		offline = !o.Net && !o.Loopback
		// In a user namespace, the kernel would name every other user and group as nobody.
		ownUsers = when(o.OwnNetwork, handed)
	)
	return append([]Call{
		// Opening files, and asking about them.
		{unix.SYS_OPENAT, "openat", as(Open), handed, o.openRule(2, 3)},
		{unix.SYS_NEWFSTATAT, "newfstatat", as(Stat), handed, allowed},
		{unix.SYS_FSTAT, "fstat", as(Stat, arg0, 0, arg1, itself), ownUsers, allowed},
		{unix.SYS_STATX, "statx", as(Statx), handed, allowed},
		{unix.SYS_STATFS, "statfs", as(Statfs, cwd, arg0, arg1), handed, allowed},
		{unix.SYS_FACCESSAT, "faccessat", as(Access, arg0, arg1, arg2), handed, o.accessRule(2)},
		{unix.SYS_FACCESSAT2, "faccessat2", as(Access), handed, o.accessRule(2)},
		{unix.SYS_READLINKAT, "readlinkat", as(Readlink), handed, allowed},
		{unix.SYS_GETXATTR, "getxattr", as(GetXattr, cwd, arg0, 0, arg1, arg2, arg3), handed, allowed},
		{unix.SYS_LGETXATTR, "lgetxattr", as(GetXattr, cwd, arg0, noFollow, arg1, arg2, arg3), handed, allowed},
		{unix.SYS_LISTXATTR, "listxattr", as(ListXattr, cwd, arg0, 0, arg1, arg2), handed, allowed},
		{unix.SYS_LLISTXATTR, "llistxattr", as(ListXattr, cwd, arg0, noFollow, arg1, arg2), handed, allowed},
		{unix.SYS_INOTIFY_ADD_WATCH, "inotify_add_watch", as(AddWatch, cwd, arg1, arg2, arg0), handed, allowed},
		{unix.SYS_INOTIFY_INIT1, "inotify_init1", as(NewWatcher), when(o.Hides, handed), allowed},
		{unix.SYS_INOTIFY_RM_WATCH, "inotify_rm_watch", as(RemoveWatch), when(o.Hides, handed), allowed},
		{unix.SYS_GETDENTS64, "getdents64", as(List), when(o.Hides, handed), allowed},

		// Changing directories. Mounts would allow a whiteout, which is a device, wherever they allow a FIFO.
		{unix.SYS_MKDIRAT, "mkdirat", as(Mkdir), handed, name},
		{unix.SYS_MKNODAT, "mknodat", as(Mknod), handed, handed},
		{unix.SYS_UNLINKAT, "unlinkat", as(Unlink), handed, name},
		{unix.SYS_RENAMEAT, "renameat", as(Rename, arg0, arg1, arg2, arg3), handed, name},
		{unix.SYS_RENAMEAT2, "renameat2", as(Rename), handed, first(name, refuse(unix.EINVAL, hasAny(4, unix.RENAME_WHITEOUT)))},
		{unix.SYS_LINKAT, "linkat", as(Link), handed, name},
		{unix.SYS_SYMLINKAT, "symlinkat", as(Symlink), handed, name},

		// Changing a file's attributes.
		{unix.SYS_TRUNCATE, "truncate", as(Truncate, cwd, arg0, arg1), handed, attribute},
		{unix.SYS_FCHMOD, "fchmod", as(Chmod, arg0, 0, arg1, itself), handed, o.chmodRule(1)},
		{unix.SYS_FCHMODAT, "fchmodat", as(Chmod, arg0, arg1, arg2), handed, o.chmodRule(2)},
		{unix.SYS_FCHMODAT2, "fchmodat2", as(Chmod), handed, o.chmodRule(2)},
		{unix.SYS_FCHOWN, "fchown", as(Chown, arg0, 0, arg1, arg2, itself), handed, attribute},
		{unix.SYS_FCHOWNAT, "fchownat", as(Chown), handed, attribute},
		{unix.SYS_UTIMENSAT, "utimensat", as(SetTimespecs), handed, attribute},
		{unix.SYS_SETXATTR, "setxattr", as(SetXattr, cwd, arg0, 0, arg1, arg2, arg3, arg4), handed, attribute},
		{unix.SYS_LSETXATTR, "lsetxattr", as(SetXattr, cwd, arg0, noFollow, arg1, arg2, arg3, arg4), handed, attribute},
		{unix.SYS_FSETXATTR, "fsetxattr", as(SetXattr, arg0, 0, itself, arg1, arg2, arg3, arg4), handed, attribute},
		{unix.SYS_REMOVEXATTR, "removexattr", as(RemoveXattr, cwd, arg0, 0, arg1), handed, attribute},
		{unix.SYS_LREMOVEXATTR, "lremovexattr", as(RemoveXattr, cwd, arg0, noFollow, arg1), handed, attribute},
		{unix.SYS_FREMOVEXATTR, "fremovexattr", as(RemoveXattr, arg0, 0, itself, arg1), handed, attribute},

		// The working directory, and executing programs.
		{unix.SYS_CHDIR, "chdir", as(Chdir), handed, allowed},
		{unix.SYS_GETCWD, "getcwd", as(Getcwd), handed, allowed},
		{unix.SYS_EXECVE, "execve", as(Exec, cwd, arg0, arg1, arg2), handed, when(o.Starts, handed)},
		{unix.SYS_EXECVEAT, "execveat", as(Exec), handed, when(o.Starts, handed)},

		// Sockets. A read-only mount does not keep a program from connecting to a socket on it.
		{unix.SYS_SOCKET, "socket", as(MuteSocket), socketRule(true, o.Net || o.OwnNetwork), socketRule(true, true)},
		{unix.SYS_SOCKETPAIR, "socketpair", as(SocketPair), pairRule(), pairRule()},
		{unix.SYS_CONNECT, "connect", as(Connect), handed, handed},
		{unix.SYS_BIND, "bind", as(Bind), handed, when(o.Net || o.Names || offline, handed)},
		{unix.SYS_LISTEN, "listen", as(Listen), handed, when(o.Net || offline, handed)},
		{unix.SYS_GETSOCKNAME, "getsockname", as(SocketName), handed, withNetOrNames},
		{unix.SYS_GETPEERNAME, "getpeername", as(PeerName), when(o.Hosts, handed), when(o.Hosts, handed)},
		{unix.SYS_GETSOCKOPT, "getsockopt", as(PeerCredentials, arg0, arg3, arg4), peer, peer},
		{unix.SYS_ACCEPT, "accept", as(Accept, arg0, arg1, arg2), when(sharesLoopback, handed), allowed},
		{unix.SYS_ACCEPT4, "accept4", as(Accept), when(sharesLoopback, handed), allowed},
		{unix.SYS_SETSOCKOPT, "setsockopt", Form{}, socketOptions, allowed},
		both(unix.SYS_SENDTO, "sendto", first(noFastOpen(3), when(offline, refuse(unix.EACCES, is(5, unix.SizeofSockaddrInet4, unix.SizeofSockaddrInet6))))),
		both(unix.SYS_SENDMSG, "sendmsg", noFastOpen(2)),
		both(unix.SYS_SENDMMSG, "sendmmsg", noFastOpen(3)),

		// Signals. Under mounts, the only processes outside that the program can name are those of its own job, as 0.
		{unix.SYS_RT_SIGACTION, "rt_sigaction", as(SetAction), childHandler(), when(o.Writes || o.Starts, childHandler())},
		{unix.SYS_KILL, "kill", as(Kill), unlessScoped, when(!o.SignalsScoped, handOver(is(0, 0)))},
		{unix.SYS_TKILL, "tkill", as(OnProcess), unlessScoped, allowed},
		{unix.SYS_TGKILL, "tgkill", as(OnProcess), unlessScoped, allowed},
		{unix.SYS_RT_SIGQUEUEINFO, "rt_sigqueueinfo", as(OnProcess), unlessScoped, allowed},
		{unix.SYS_RT_TGSIGQUEUEINFO, "rt_tgsigqueueinfo", as(OnProcess), unlessScoped, allowed},
		{unix.SYS_PIDFD_SEND_SIGNAL, "pidfd_send_signal", as(PidfdSignal), unlessScoped, allowed},
		{unix.SYS_FCNTL, "fcntl", as(Fcntl), o.fcntlRule(true), o.fcntlRule(false)},
		{unix.SYS_IOCTL, "ioctl", as(Ioctl), o.ioctlRule(true), o.ioctlRule(false)},

		// The group, scheduling and limits of a process. The number 0 names the caller.
		{unix.SYS_GETGROUPS, "getgroups", as(Groups), ownUsers, allowed},
		{unix.SYS_SETPGID, "setpgid", as(SetGroup), handOver(isNot(1, 0)), allowed},
		{unix.SYS_SCHED_SETAFFINITY, "sched_setaffinity", as(OnProcess), handOver(isNot(0, 0)), allowed},
		{unix.SYS_SCHED_SETSCHEDULER, "sched_setscheduler", as(OnProcess), handOver(isNot(0, 0)), allowed},
		{unix.SYS_SCHED_SETPARAM, "sched_setparam", as(OnProcess), handOver(isNot(0, 0)), allowed},
		{unix.SYS_SCHED_SETATTR, "sched_setattr", as(OnProcess), handOver(isNot(0, 0)), allowed},
		{unix.SYS_PRLIMIT64, "prlimit64", as(OnProcess), handOver(isNot(0, 0)), allowed},
		{unix.SYS_SETPRIORITY, "setpriority", as(OnProcess, arg1), priorityRule(unix.PRIO_PROCESS, handOver(isNot(1, 0))), priorityRule(unix.PRIO_PROCESS, allowed)},
		{unix.SYS_IOPRIO_SET, "ioprio_set", as(OnProcess, arg1), priorityRule(ioprioProcess, handOver(isNot(1, 0))), priorityRule(ioprioProcess, allowed)},

		// System V IPC and POSIX message queues. Under mounts they have a namespace of their own.
		{unix.SYS_SHMGET, "shmget", as(GetIPC), handed, allowed},
		{unix.SYS_SEMGET, "semget", as(GetIPC), handed, allowed},
		{unix.SYS_MSGGET, "msgget", as(GetIPC), handed, allowed},
		{unix.SYS_SHMCTL, "shmctl", as(ControlIPC), handed, allowed},
		{unix.SYS_SEMCTL, "semctl", as(ControlIPC), handed, allowed},
		{unix.SYS_MSGCTL, "msgctl", as(ControlIPC), handed, allowed},
		{unix.SYS_SHMAT, "shmat", as(UseIPC), handed, allowed},
		{unix.SYS_SEMOP, "semop", as(UseIPC), handed, allowed},
		{unix.SYS_SEMTIMEDOP, "semtimedop", as(UseIPC), handed, allowed},
		{unix.SYS_MSGSND, "msgsnd", as(UseIPC), handed, allowed},
		{unix.SYS_MSGRCV, "msgrcv", as(UseIPC), handed, allowed},
		{unix.SYS_MQ_OPEN, "mq_open", Form{}, absent, allowed},
		{unix.SYS_MQ_UNLINK, "mq_unlink", Form{}, absent, allowed},

		// New namespaces would give the program capabilities.
		both(unix.SYS_CLONE, "clone", refuse(unix.EPERM, hasAny(0, newNamespaces))),
		both(unix.SYS_UNSHARE, "unshare", refuse(unix.EPERM, hasAny(0, newNamespaces|unix.CLONE_NEWTIME))),
		// Once this process is dead, a listener of the program's own could answer in its place.
		both(unix.SYS_SECCOMP, "seccomp", refuse(unix.EPERM, hasAny(1, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER))),
		// This process could not read the paths in the memory of a program that is not dumpable.
		both(unix.SYS_PRCTL, "prctl", refuse(unix.EPERM, is(0, unix.PR_SET_DUMPABLE), is(1, 0))),

		// Programs do without the next four groups of calls if they are told that the kernel lacks them.
		// These have their arguments in memory, where a filter cannot see.
		both(unix.SYS_OPENAT2, "openat2", absent),
		both(unix.SYS_CLONE3, "clone3", absent),
		both(unix.SYS_IO_URING_SETUP, "io_uring_setup", absent),
		both(unix.SYS_IO_URING_ENTER, "io_uring_enter", absent),
		both(unix.SYS_IO_URING_REGISTER, "io_uring_register", absent),
		// A program's own Landlock rules would not bind the calls that this process makes for it.
		both(unix.SYS_LANDLOCK_CREATE_RULESET, "landlock_create_ruleset", absent),
		both(unix.SYS_LANDLOCK_ADD_RULE, "landlock_add_rule", absent),
		both(unix.SYS_LANDLOCK_RESTRICT_SELF, "landlock_restrict_self", absent),
		// These reach files without a path that could be checked.
		both(unix.SYS_NAME_TO_HANDLE_AT, "name_to_handle_at", absent),
		both(unix.SYS_OPEN_BY_HANDLE_AT, "open_by_handle_at", absent),
		both(unix.SYS_FANOTIFY_INIT, "fanotify_init", absent),
		both(unix.SYS_FANOTIFY_MARK, "fanotify_mark", absent),
		both(unix.SYS_STATMOUNT, "statmount", absent),
		both(unix.SYS_LISTMOUNT, "listmount", absent),
		both(unix.SYS_LOOKUP_DCOOKIE, "lookup_dcookie", absent),
		// These reach the keys that the user's other processes share.
		both(unix.SYS_ADD_KEY, "add_key", absent),
		both(unix.SYS_REQUEST_KEY, "request_key", absent),
		both(unix.SYS_KEYCTL, "keyctl", absent),

		// These administer the system, or watch it. Some look a path up before they ask for a capability.
		both(unix.SYS_MOUNT, "mount", forbidden),
		both(unix.SYS_UMOUNT2, "umount2", forbidden),
		both(unix.SYS_PIVOT_ROOT, "pivot_root", forbidden),
		both(unix.SYS_CHROOT, "chroot", forbidden),
		both(unix.SYS_SETNS, "setns", forbidden),
		both(unix.SYS_OPEN_TREE, "open_tree", forbidden),
		both(unix.SYS_MOVE_MOUNT, "move_mount", forbidden),
		both(unix.SYS_FSOPEN, "fsopen", forbidden),
		both(unix.SYS_FSCONFIG, "fsconfig", forbidden),
		both(unix.SYS_FSMOUNT, "fsmount", forbidden),
		both(unix.SYS_FSPICK, "fspick", forbidden),
		both(unix.SYS_MOUNT_SETATTR, "mount_setattr", forbidden),
		both(unix.SYS_SWAPON, "swapon", forbidden),
		both(unix.SYS_SWAPOFF, "swapoff", forbidden),
		both(unix.SYS_ACCT, "acct", forbidden),
		both(unix.SYS_QUOTACTL, "quotactl", forbidden),
		both(unix.SYS_QUOTACTL_FD, "quotactl_fd", forbidden),
		both(unix.SYS_BPF, "bpf", forbidden),
		both(unix.SYS_PERF_EVENT_OPEN, "perf_event_open", forbidden),
		both(unix.SYS_USERFAULTFD, "userfaultfd", forbidden),
		both(unix.SYS_SYSLOG, "syslog", forbidden),
	}, olderCalls(o)...)
}

// both makes the row of a call that is never handed over, and that the engines treat alike.
func both(number uint32, name string, rule seccomp.Rule) Call {
	return Call{Number: number, Name: name, Supervisor: rule, Mounts: rule}
}
