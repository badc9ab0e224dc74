package budget

import (
	"math"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
)

const (
	// largestDefault caps the default budget, which is a quarter of the memory.
	largestDefault = 2 << 30
	// largestReserve caps what is left free for other programs, which is a tenth of the memory.
	largestReserve = 1 << 30
)

// A System is what the machine and this process's cgroups have of memory at one moment.
type System struct {
	// Machine is the machine's memory, or 0 where that is not known.
	Machine int64
	// Cgroup identifies the cgroup with the lowest limit below that, and CgroupLimit is the limit. Without one, both are 0.
	Cgroup      uint64
	CgroupLimit int64
	// Spare is how much more may be used before the machine or a cgroup runs short. It is negative once one has.
	Spare int64
}

// DefaultBudget returns the budget for a machine or a cgroup of some size, or of an unknown one.
func DefaultBudget(size int64) int64 {
	if size == 0 {
		return largestDefault
	}
	return min(size/4, largestDefault)
}

// ReadSystem asks the kernel.
func ReadSystem() System {
	return readSystem(procfs.Fields(procfs.ReadFile("/proc/meminfo")), procfs.Self.Read("cgroup"), "/sys/fs/cgroup")
}

func readSystem(meminfo procfs.Fields, membership, mount string) System {
	system := System{Machine: meminfo.Bytes("MemTotal"), Spare: math.MaxInt64}
	if system.Machine == 0 {
		return system
	}
	system.Spare = spare(system.Machine, meminfo.Bytes("MemAvailable"))
	for line := range strings.Lines(membership) {
		switch parts := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3); {
		case len(parts) < 3 || !path.IsAbs(parts[2]):
		case parts[1] == "":
			system.addCgroups(mount, parts[2], version2)
		case slices.Contains(strings.Split(parts[1], ","), "memory"):
			system.addCgroups(mount+"/"+parts[1], parts[2], version1)
		}
	}
	return system
}

func spare(size, available int64) int64 { return available - min(size/10, largestReserve) }

// cgroupFiles names what one version of cgroups calls things.
type cgroupFiles struct {
	limits     [2]string
	usage      string
	statPrefix string // of the lines in memory.stat that count the cgroups below too
}

var (
	version1 = cgroupFiles{[2]string{"memory.limit_in_bytes"}, "memory.usage_in_bytes", "total_"}
	version2 = cgroupFiles{[2]string{"memory.max", "memory.high"}, "memory.current", ""}
)

// addCgroups takes in a cgroup and all above it. In a container the mount itself may be the one with the limit.
func (s *System) addCgroups(mount, group string, files cgroupFiles) {
	for group = path.Clean(group); ; group = path.Dir(group) {
		s.addCgroup(mount+group+"/", files)
		if group == "/" {
			return
		}
	}
}

func (s *System) addCgroup(dir string, files cgroupFiles) {
	limit := s.Machine
	for _, name := range files.limits {
		if bytes, err := strconv.ParseInt(strings.TrimSpace(procfs.ReadFile(dir+name)), 10, 64); err == nil {
			limit = min(limit, bytes)
		}
	}
	if limit == s.Machine {
		return
	}
	used, _ := strconv.ParseInt(strings.TrimSpace(procfs.ReadFile(dir+files.usage)), 10, 64)
	for line := range strings.Lines(procfs.ReadFile(dir + "memory.stat")) {
		// The kernel drops cached files before it kills anything.
		if name, value, _ := strings.Cut(strings.TrimSpace(line), " "); name == files.statPrefix+"inactive_file" || name == files.statPrefix+"active_file" {
			cached, _ := strconv.ParseInt(value, 10, 64)
			used -= cached
		}
	}
	s.Spare = min(s.Spare, spare(limit, limit-used))
	var stat unix.Stat_t
	if (s.Cgroup == 0 || limit < s.CgroupLimit) && unix.Stat(dir, &stat) == nil {
		s.Cgroup, s.CgroupLimit = stat.Ino, limit
	}
}
