package supervisor

import (
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

// keptCapabilities returns the capabilities that the program keeps. The kernel itself checks the modes
// for chdir and execve, so root needs CAP_DAC_OVERRIDE to use another user's tree that it was granted.
func keptCapabilities(grants []broker.Grant) uint32 {
	var own [2]unix.CapUserData
	if os.Geteuid() != 0 || unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &own[0]) != nil {
		return 0
	}
	if slices.ContainsFunc(grants, func(grant broker.Grant) bool {
		namesRealPath := slices.Contains([]broker.Access{broker.ReadOnly, broker.ReadWrite, broker.Create, broker.Empty}, grant.Access)
		return !grant.Optional && namesRealPath && involvesOtherUser(grant.Path)
	}) {
		return own[0].Effective & (1 << unix.CAP_DAC_OVERRIDE)
	}
	return 0
}

// involvesOtherUser tells whether a user other than root owns a path, a directory above it, or one of its entries.
func involvesOtherUser(path string) bool {
	foreign := func(path string) bool {
		var stat unix.Stat_t
		return unix.Lstat(path, &stat) == nil && stat.Uid != 0
	}
	for above := path; above != ""; above = above[:strings.LastIndexByte(above, '/')] {
		if foreign(above) {
			return true
		}
	}
	entries, _ := os.ReadDir(path)
	return slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return foreign(path + "/" + entry.Name()) })
}
