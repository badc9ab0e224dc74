package ngtest

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
)

// WithoutAddress gives the world's ng no address, and returns the world. The servers that ng then starts end
// with the test. Since ng tries port 2113 first, the test must run [InOwnNetwork].
func (w *World) WithoutAddress() *World {
	w.Unsetenv("NAILGUN_SERVER")
	w.T.Cleanup(func() {
		for _, pid := range w.LivingServers() {
			_ = syscall.Kill(pid, syscall.SIGTERM)
			AwaitExit(w.T, pid)
		}
	})
	return w
}

// StartedServers returns the ids of the servers that ng has started, as their log names them.
func (w *World) StartedServers() (pids []int) {
	log, _ := os.ReadFile(w.Getenv("XDG_STATE_HOME") + "/nailgun/server.log")
	for _, rest := range strings.Split(string(log), `msg="server started" pid=`)[1:] {
		pid, _ := strconv.Atoi(strings.Fields(rest)[0])
		pids = append(pids, pid)
	}
	return pids
}

// LivingServers returns those of [World.StartedServers] that still run.
func (w *World) LivingServers() (pids []int) {
	for _, pid := range w.StartedServers() {
		if command, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid)); strings.Contains(string(command), w.Root) {
			pids = append(pids, pid)
		}
	}
	return pids
}
