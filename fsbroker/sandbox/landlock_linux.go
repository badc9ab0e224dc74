package sandbox

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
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
	if errno != 0 {
		return os.NewSyscallError("landlock_add_rule", errno)
	}
	return nil
}

// executeOnlyRules returns a ruleset that lets the program itself do nothing but
// execute what is granted. The supervisor does the rest, sockets included.
func (s *Sandbox) executeOnlyRules() (int, error) {
	ruleset, err := s.landlock.newRuleset(firstRights)
	if err != nil {
		return -1, err
	}
	view := broker.View{Namespace: s.ns}
	for _, grant := range s.ns.Grants() {
		var rights uint64
		switch grant.Access {
		case broker.ReadOnly, broker.ReadWrite, broker.Create, broker.Private:
			rights = unix.LANDLOCK_ACCESS_FS_EXECUTE | unix.LANDLOCK_ACCESS_FS_READ_FILE
		case broker.OwnTerminals: // TIOCGPTPEER opens the other end of a terminal that the program holds
			rights = unix.LANDLOCK_ACCESS_FS_READ_FILE | unix.LANDLOCK_ACCESS_FS_WRITE_FILE
		default:
			continue
		}
		file, err := view.Lookup(nil, grant.Path, false)
		if err != nil {
			continue // a name that is yet to be created
		}
		if err = nil; file.IsDir() || file.Type() == unix.S_IFREG {
			err = allowBeneath(ruleset, file.FD(), rights)
		}
		if file.Close(); err != nil {
			unix.Close(ruleset)
			return -1, fmt.Errorf("cannot make the Landlock rule for %q: %w", grant.Path, err)
		}
	}
	return ruleset, nil
}
