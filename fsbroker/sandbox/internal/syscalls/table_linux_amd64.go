package syscalls

import (
	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/seccomp"
)

// Arch is how a seccomp filter names this architecture.
const Arch = unix.AUDIT_ARCH_X86_64

// olderCalls are the rows of the calls that newer architectures lack, most of them because the *at calls replace them.
func olderCalls(o Options) []Call {
	var (
		allowed   seccomp.Rule
		handed    = handOver()
		absent    = refuse(unix.ENOSYS)
		name      = when(o.Names, handed)
		attribute = when(o.Attributes, handed)
	)
	return []Call{
		{unix.SYS_OPEN, "open", as(Open, cwd, arg0, arg1, arg2), handed, o.openRule(1, 2)},
		{unix.SYS_CREAT, "creat", as(Open, cwd, arg0, unix.O_CREAT|unix.O_WRONLY|unix.O_TRUNC, arg1), handed, first(when(o.Writes || o.Reads || o.Names, handed), handOver(hasAny(1, setID)))},
		{unix.SYS_STAT, "stat", as(Stat, cwd, arg0, arg1), handed, allowed},
		{unix.SYS_LSTAT, "lstat", as(Stat, cwd, arg0, arg1, noFollow), handed, allowed},
		{unix.SYS_ACCESS, "access", as(Access, cwd, arg0, arg1), handed, o.accessRule(1)},
		{unix.SYS_READLINK, "readlink", as(Readlink, cwd, arg0, arg1, arg2), handed, allowed},
		{unix.SYS_MKDIR, "mkdir", as(Mkdir, cwd, arg0, arg1), handed, name},
		{unix.SYS_MKNOD, "mknod", as(Mknod, cwd, arg0, arg1), handed, handed},
		{unix.SYS_UNLINK, "unlink", as(Unlink, cwd, arg0), handed, name},
		{unix.SYS_RMDIR, "rmdir", as(Unlink, cwd, arg0, unix.AT_REMOVEDIR), handed, name},
		{unix.SYS_RENAME, "rename", as(Rename, cwd, arg0, cwd, arg1), handed, name},
		{unix.SYS_LINK, "link", as(Link, cwd, arg0, cwd, arg1), handed, name},
		{unix.SYS_SYMLINK, "symlink", as(Symlink, arg0, cwd, arg1), handed, name},
		{unix.SYS_CHMOD, "chmod", as(Chmod, cwd, arg0, arg1), handed, o.chmodRule(1)},
		{unix.SYS_CHOWN, "chown", as(Chown, cwd, arg0, arg1, arg2), handed, attribute},
		{unix.SYS_LCHOWN, "lchown", as(Chown, cwd, arg0, arg1, arg2, noFollow), handed, attribute},
		{unix.SYS_UTIME, "utime", as(SetUtimbuf, cwd, arg0, arg1), handed, attribute},
		{unix.SYS_UTIMES, "utimes", as(SetTimevals, cwd, arg0, arg1), handed, attribute},
		{unix.SYS_FUTIMESAT, "futimesat", as(SetTimevals, arg0, arg1, arg2), handed, attribute},
		{unix.SYS_INOTIFY_INIT, "inotify_init", as(NewWatcher, 0), when(o.Hides, handed), allowed},
		{unix.SYS_GETDENTS, "getdents", Form{}, when(o.Hides, absent), allowed},
		both(unix.SYS_USELIB, "uselib", absent),
		both(unix.SYS_USTAT, "ustat", absent),
	}
}
