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
	attributes := &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	if os.Getuid() != 0 {
		attributes.Cloneflags |= syscall.CLONE_NEWUSER
		attributes.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		attributes.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	runAgain(t, "a network namespace", attributes)
	return false
}

// AsOrdinaryUser is for a test that is itself the client of an ordinary user's server. Under root it runs the
// calling test again as [Nobody]. It returns true for an ordinary user, and false once that run is over.
func AsOrdinaryUser(t *testing.T) bool {
	t.Helper()
	if os.Getuid() == 0 {
		Check(t, os.Chmod("/proc/self/exe", 0o755)) // It was linked under root's umask.
		runAgain(t, "an ordinary user", &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: Nobody, Gid: Nobody}})
	}
	return os.Getuid() != 0
}

// runAgain runs the calling test in a new process, with the package's own flags, and takes over its result and its log.
func runAgain(t *testing.T, needed string, attributes *syscall.SysProcAttr) {
	t.Helper()
	cmd := exec.Command("/proc/self/exe", "-test.run=^"+t.Name()+"$"+subtestPattern(t), "-test.v", fmt.Sprint("-test.short=", testing.Short()))
	flag.Visit(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "test.") {
			cmd.Args = append(cmd.Args, "-"+f.Name+"="+f.Value.String())
		}
	})
	cmd.Env = append(os.Environ(), ownNetworkVariable+"="+BinDir())
	cmd.SysProcAttr, attributes.Pdeathsig = attributes, syscall.SIGKILL
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		Missing(t, needed+": "+err.Error())
	}
	if err == nil && strings.Contains(string(output), "\n--- SKIP: "+t.Name()) {
		t.Skipf("%s", output)
	}
	log := regexp.MustCompile(`(?m)^ *(=== |--- PASS|PASS$).*\n`).ReplaceAll(output, nil)
	if err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()) {
		t.Errorf("%v\n%s", err, log)
	} else if len(log) > 0 {
		t.Logf("\n%s", log)
	}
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
