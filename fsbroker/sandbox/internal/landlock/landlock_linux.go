// Package landlock makes rulesets of Landlock, with which an unprivileged process gives up rights to files.
// Both engines put one under the program, each with rules of its own. Start at [Probe].
package landlock

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The versions of Landlock's interface that brought a feature.
const (
	referVersion  = 2
	scopesVersion = 6
)

// Rights to files.
const (
	Read    = unix.LANDLOCK_ACCESS_FS_READ_FILE
	Write   = unix.LANDLOCK_ACCESS_FS_WRITE_FILE
	Execute = unix.LANDLOCK_ACCESS_FS_EXECUTE
	Make    = unix.LANDLOCK_ACCESS_FS_MAKE_REG
	Move    = unix.LANDLOCK_ACCESS_FS_REFER
	// FirstRights are all that the first version of Landlock knows.
	FirstRights = unix.LANDLOCK_ACCESS_FS_MAKE_SYM<<1 - 1
)

// Support is what the kernel's Landlock can do.
type Support struct {
	// Missing is why the kernel has no Landlock, or nil.
	Missing error
	version int
}

// Probe asks the kernel.
func Probe() Support {
	version, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	if errno != 0 {
		return Support{Missing: errno}
	}
	return Support{version: int(version)}
}

// AllowsMoves tells whether a ruleset can let files be renamed and linked between directories. The first version forbids that always.
func (l Support) AllowsMoves() bool { return l.version >= referVersion }

// ScopesSignals tells whether the kernel can keep signals inside. If not, the calls that send them are brokered.
func (l Support) ScopesSignals() bool { return l.version >= scopesVersion }

// NewRuleset returns a ruleset that denies the given rights to files. Where the kernel can, it also keeps
// signals and abstract Unix sockets inside. The caller must close it.
func (l Support) NewRuleset(rights uint64) (int, error) {
	attr := unix.LandlockRulesetAttr{Handled_access_fs: rights}
	if l.ScopesSignals() {
		attr.Scoped = unix.LANDLOCK_SCOPE_SIGNAL | unix.LANDLOCK_SCOPE_ABSTRACT_UNIX_SOCKET
	}
	fd, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, uintptr(unsafe.Pointer(&attr)), unsafe.Sizeof(attr), 0)
	if errno != 0 {
		return -1, fmt.Errorf("cannot make the Landlock rules: %w", errno)
	}
	return int(fd), nil
}

// AllowBeneath adds a rule for a file, or for the tree of a directory.
func AllowBeneath(ruleset, fd int, rights uint64) error {
	rule := unix.LandlockPathBeneathAttr{Allowed_access: rights, Parent_fd: int32(fd)}
	_, _, errno := unix.Syscall6(unix.SYS_LANDLOCK_ADD_RULE, uintptr(ruleset), unix.LANDLOCK_RULE_PATH_BENEATH, uintptr(unsafe.Pointer(&rule)), 0, 0, 0)
	// Files without a path, such as a memfd, take no rule and need none.
	if errno != 0 && errno != unix.EBADFD {
		return os.NewSyscallError("landlock_add_rule", errno)
	}
	return nil
}
