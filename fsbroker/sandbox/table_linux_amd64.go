package sandbox

import "golang.org/x/sys/unix"

const auditArch = unix.AUDIT_ARCH_X86_64

// legacyCalls are the forms from before the *at calls.
func legacyCalls() []brokered {
	return []brokered{
		{unix.SYS_OPEN, "open", via(openat, cwd, arg0, arg1, arg2)},
		{unix.SYS_CREAT, "creat", via(openat, cwd, arg0, unix.O_CREAT|unix.O_WRONLY|unix.O_TRUNC, arg1)},
		{unix.SYS_STAT, "stat", via(fstatat, cwd, arg0, arg1)},
		{unix.SYS_LSTAT, "lstat", via(fstatat, cwd, arg0, arg1, noFollow)},
		{unix.SYS_ACCESS, "access", via(faccessat, cwd, arg0, arg1)},
		{unix.SYS_READLINK, "readlink", via(readlinkat, cwd, arg0, arg1, arg2)},
		{unix.SYS_MKDIR, "mkdir", via(mkdirat, cwd, arg0, arg1)},
		{unix.SYS_MKNOD, "mknod", via(mknodat, cwd, arg0, arg1)},
		{unix.SYS_UNLINK, "unlink", via(unlinkat, cwd, arg0)},
		{unix.SYS_RMDIR, "rmdir", via(unlinkat, cwd, arg0, unix.AT_REMOVEDIR)},
		{unix.SYS_RENAME, "rename", via(renameat, cwd, arg0, cwd, arg1)},
		{unix.SYS_LINK, "link", via(linkat, cwd, arg0, cwd, arg1)},
		{unix.SYS_SYMLINK, "symlink", via(symlinkat, arg0, cwd, arg1)},
		{unix.SYS_CHMOD, "chmod", via(fchmodat, cwd, arg0, arg1)},
		{unix.SYS_CHOWN, "chown", via(fchownat, cwd, arg0, arg1, arg2)},
		{unix.SYS_LCHOWN, "lchown", via(fchownat, cwd, arg0, arg1, arg2, noFollow)},
		{unix.SYS_UTIME, "utime", via(utime, cwd, arg0, arg1)},
		{unix.SYS_UTIMES, "utimes", via(futimesat, cwd, arg0, arg1)},
		{unix.SYS_FUTIMESAT, "futimesat", via(futimesat, arg0, arg1, arg2)},
	}
}

func legacyOpenCalls() []modeCall {
	return []modeCall{{unix.SYS_OPEN, 2, 0}, {unix.SYS_CREAT, 1, unix.O_CREAT | unix.O_WRONLY | unix.O_TRUNC}}
}

func legacyChmodCalls() []modeCall { return []modeCall{{unix.SYS_CHMOD, 1, 0}} }

func legacyAbsentCalls() []uint32 { return []uint32{unix.SYS_USELIB, unix.SYS_USTAT} }

func utime(c *call) error {
	return setTimes(c, func(t unix.Utimbuf) []unix.Timespec { return []unix.Timespec{{Sec: t.Actime}, {Sec: t.Modtime}} })
}

func futimesat(c *call) error {
	return setTimes(c, func(t [2]unix.Timeval) []unix.Timespec {
		return []unix.Timespec{{Sec: t[0].Sec, Nsec: t[0].Usec * 1e3}, {Sec: t[1].Sec, Nsec: t[1].Usec * 1e3}}
	})
}
