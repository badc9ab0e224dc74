package sandbox

import (
	"fmt"
	"slices"
	"strings"

	"github.com/landlock-lsm/go-landlock/landlock"
	ll "github.com/landlock-lsm/go-landlock/landlock/syscall"

	"nailgun/fsbroker/internal/broker"
)

// landlockABI is the first version that keeps signals inside.
const landlockABI = 6

// landlockRules returns a ruleset that lets the program itself do nothing but
// execute what is granted. The supervisor does the rest, sockets included.
func (s *Sandbox) landlockRules() (int, error) {
	version, err := ll.LandlockGetABIVersion()
	if err != nil {
		return -1, fmt.Errorf("cannot confine a program without Landlock: %w\n"+
			"hint: it needs Linux 6.12 with landlock in the kernel's lsm= list", err)
	}
	if version < landlockABI {
		return -1, fmt.Errorf("this kernel has Landlock version %d, which cannot keep signals inside\n"+
			"hint: version %d came with Linux 6.12", version, landlockABI)
	}
	view := broker.View{Namespace: s.ns}
	var rules []landlock.Rule
	for _, grant := range s.ns.Grants() {
		if !holdsPrograms(grant) {
			continue
		}
		file, err := view.Lookup(nil, grant.Path, false)
		if err != nil {
			continue // a name that is yet to be created
		}
		defer file.Close()
		rules = append(rules, landlock.PathAccess(ll.AccessFSExecute|ll.AccessFSReadFile, broker.ProcPath(file.FD())))
	}
	fd, _, err := landlock.V6.NewRulesetFD(rules...)
	if err != nil {
		return -1, fmt.Errorf("cannot make the Landlock rules: %w", err)
	}
	return fd, nil
}

// holdsPrograms is false for what gives no file, and for the defaults that are settings and devices.
func holdsPrograms(grant broker.Grant) bool {
	under := func(dir string) bool { return strings.HasPrefix(grant.Path, dir) }
	isSetting := grant.Optional && slices.ContainsFunc([]string{"/etc/", "/dev/", "/proc/", "/sys/"}, under)
	return grant.Access <= broker.Create && grant.At == "" && !isSetting
}
