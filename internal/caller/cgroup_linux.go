package caller

import (
	"path"
	"slices"
	"strings"

	"nailgun/internal/procfs"
)

// limitingCgroups returns, from the text of /proc/PID/cgroup, the innermost cgroups that limit a resource.
//
// Desktops give each terminal and editor a cgroup of its own, so to compare cgroups themselves would keep them from
// sharing workers. But a call must not escape a limit that was put on it. A limit on the number of
// processes counts only below 1,000, since systemd sets a higher one on every unit.
func limitingCgroups(mount, membership string) (found string) {
	for line := range strings.Lines(membership) {
		parts := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3)
		if len(parts) < 3 || !path.IsAbs(parts[2]) {
			continue
		}
		for group := parts[2]; group != "/"; group = path.Dir(group) {
			// A cgroup outside this cgroup namespace cannot be read.
			if strings.HasPrefix(group, "/..") || isLimited(parts[1], mount+"/"+parts[1]+group+"/") {
				found += parts[1] + group + ";"
				break
			}
		}
	}
	return found
}

// isLimited looks at one cgroup. Under version 1 the hierarchy has controllers, and under version 2 none.
func isLimited(controllers, dir string) bool {
	isSet := func(file, unlimited string) bool {
		value := strings.TrimSpace(procfs.ReadFile(dir + file))
		return value != "" && !strings.HasPrefix(value, unlimited)
	}
	processes := strings.TrimSpace(procfs.ReadFile(dir + "pids.max"))
	limited := processes != "" && processes != "max" && len(processes) < len("1000")
	for controller := range strings.SplitSeq(controllers, ",") {
		switch controller {
		case "":
			limited = limited || slices.ContainsFunc([]string{"memory.max", "memory.high", "cpu.max", "cpuset.cpus", "io.max"},
				func(file string) bool { return isSet(file, "max") })
		case "memory":
			limited = limited || isSet("memory.limit_in_bytes", "92233720368") // nearly 2^63
		case "cpu":
			limited = limited || isSet("cpu.cfs_quota_us", "-1")
		case "cpuset":
			limited = true
		}
	}
	return limited
}
