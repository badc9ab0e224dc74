package ngtest

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// InOwnNetwork runs the calling test again in a network namespace of its own, where
// port 2113 is nobody else's. It returns true there, and false once that run is over.
func InOwnNetwork(t *testing.T) bool {
	t.Helper()
	if os.Getenv(ownNetworkVariable) != "" {
		Check(t, exec.Command(LookPath(SystemPath, "ip"), "link", "set", "lo", "up").Run())
		return true
	}
	Need(t, "ip")
	cmd := exec.Command("/proc/self/exe", "-test.run=^"+t.Name()+"$"+subtestPattern(t), "-test.v", fmt.Sprint("-test.short=", testing.Short()))
	cmd.Env = append(os.Environ(), ownNetworkVariable+"="+BinDir())
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if os.Getuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		Missing(t, "a network namespace: "+err.Error())
	}
	if err == nil && strings.Contains(string(output), "\n--- SKIP: "+t.Name()) {
		t.Skipf("%s", output)
	}
	if err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()) {
		t.Errorf("%v\n%s", err, regexp.MustCompile(`(?m)^ *(=== |--- PASS).*\n`).ReplaceAll(output, nil))
	}
	return false
}

// subtestPattern returns the part of -run that chooses among t's subtests, with its slash.
// Where -run has several alternatives, it returns nothing, so that all subtests run.
func subtestPattern(t *testing.T) string {
	pattern := flag.Lookup("test.run").Value.String()
	levels, depth := strings.Split(pattern, "/"), strings.Count(t.Name(), "/")+1
	if len(levels) <= depth || strings.Contains(regexp.MustCompile(`\([^)/]*\)`).ReplaceAllString(pattern, ""), "|") {
		return ""
	}
	return "/" + strings.Join(levels[depth:], "/")
}
