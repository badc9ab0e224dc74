package process

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

func dieWithServer(attr *syscall.SysProcAttr, supervisor bool) {
	attr.Pdeathsig = syscall.SIGKILL
	if supervisor {
		// On this one it kills its program and removes its temporary directory.
		attr.Pdeathsig = syscall.SIGUSR2
	}
}

// awaitStop waits a moment for every thread of a process to stop, and reports whether they have.
func awaitStop(pid int) bool {
	for deadline := time.Now().Add(2 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		threads, _ := filepath.Glob("/proc/" + strconv.Itoa(pid) + "/task/*/stat")
		running := false
		for _, thread := range threads {
			stat, _ := os.ReadFile(thread)
			if i := bytes.LastIndexByte(stat, ')'); i >= 0 && i+2 < len(stat) {
				running = running || stat[i+2] == 'R' || stat[i+2] == 'S'
			}
		}
		if !running {
			return true
		}
	}
	return false
}
