package sandbox

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The versions of Landlock's interface that brought a feature.
const (
	landlockRefer    = 2
	landlockTruncate = 3
	landlockScopes   = 6
)

// firstRights are all the rights to files that the first version of Landlock knows.
const firstRights = unix.LANDLOCK_ACCESS_FS_MAKE_SYM<<1 - 1

// A landlock is the version of the kernel's Landlock, or 0 with the reason why there is none.
type landlock struct {
	version int
	missing error
}

func probeLandlock() landlock {
	version, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	if errno != 0 {
		return landlock{missing: errno}
	}
	return landlock{version: int(version)}
}

// scopesSignals tells whether the kernel can keep signals inside. If not, the calls that send them are brokered.
func (l landlock) scopesSignals() bool { return l.version >= landlockScopes }

// newRuleset returns a ruleset that denies the given rights, and what else can be kept inside.
func (l landlock) newRuleset(rights uint64) (int, error) {
	attr := unix.LandlockRulesetAttr{Handled_access_fs: rights}
	if l.scopesSignals() {
		attr.Scoped = unix.LANDLOCK_SCOPE_SIGNAL | unix.LANDLOCK_SCOPE_ABSTRACT_UNIX_SOCKET
	}
	fd, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, uintptr(unsafe.Pointer(&attr)), unsafe.Sizeof(attr), 0)
	if errno != 0 {
		return -1, fmt.Errorf("cannot make the Landlock rules: %w", errno)
	}
	return int(fd), nil
}

// allowBeneath adds a rule for a file, or for the tree of a directory.
func allowBeneath(ruleset, fd int, rights uint64) error {
	rule := unix.LandlockPathBeneathAttr{Allowed_access: rights, Parent_fd: int32(fd)}
	_, _, errno := unix.Syscall6(unix.SYS_LANDLOCK_ADD_RULE, uintptr(ruleset), unix.LANDLOCK_RULE_PATH_BENEATH, uintptr(unsafe.Pointer(&rule)), 0, 0, 0)
	// Files without a path, such as a memfd, take no rule and need none.
	if errno != 0 && errno != unix.EBADFD {
		return os.NewSyscallError("landlock_add_rule", errno)
	}
	return nil
}
