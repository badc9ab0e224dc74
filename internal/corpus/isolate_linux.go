package main

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// isolate runs a trial in namespaces of its own: the default port is nobody else's there, the
// temporary directories are private, and the kernel ends every process when the trial is over.
func isolate(ctx context.Context, t trial) (out outcome, err error) {
	var request bytes.Buffer
	if err := gob.NewEncoder(&request).Encode(t); err != nil {
		return out, err
	}
	cmd := exec.CommandContext(ctx, "/proc/self/exe")
	cmd.Args[0], cmd.Stdin, cmd.Stderr = isolatedName, &request, os.Stderr
	attr := &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWPID | unix.CLONE_NEWNS | unix.CLONE_NEWIPC,
		Setsid:     true, Pdeathsig: unix.SIGKILL,
	}
	if os.Getuid() != 0 {
		// The user keeps its own id, so that no tool takes it for root.
		attr.Cloneflags |= unix.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: os.Getuid(), HostID: os.Getuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: os.Getgid(), HostID: os.Getgid(), Size: 1}}
		attr.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN}
	}
	cmd.SysProcAttr = attr
	reply, err := cmd.Output()
	if err != nil && cmd.ProcessState == nil {
		err = fmt.Errorf("cannot make namespaces, which takes root or user namespaces: %w", err)
	}
	if err != nil {
		return out, err
	}
	err = gob.NewDecoder(bytes.NewReader(reply)).Decode(&out)
	return out, err
}

// runIsolated is the first process of the namespaces that isolate makes.
func runIsolated() error {
	var t trial
	if os.Getpid() != 1 {
		return errors.New(isolatedName + " is not in namespaces of its own")
	}
	if err := gob.NewDecoder(os.Stdin).Decode(&t); err != nil {
		return err
	}
	for _, step := range []func() error{t.makeFiles, t.mountFiles, raiseLoopback, dropCapabilities} {
		if err := step(); err != nil {
			return err
		}
	}
	out, err := t.run()
	if err != nil {
		return err
	}
	return gob.NewEncoder(os.Stdout).Encode(out)
}

// makeFiles lays out in t.Dir what mountFiles then puts in its place.
func (t trial) makeFiles() error {
	var errs []error
	for _, dir := range privateDirs {
		errs = append(errs, os.MkdirAll(t.Dir+dir, 0o755), os.Chmod(t.Dir+dir, 0o777|os.ModeSticky))
	}
	errs = append(errs, os.MkdirAll(t.Dir+binDir, 0o755))
	for _, dir := range []string{homeDir, runtimeDir, cacheDir, npmDir} {
		errs = append(errs, t.mkdir(t.Dir+dir))
	}
	binary, err := os.ReadFile(t.Binary)
	return errors.Join(append(errs, err,
		os.Chmod(t.Dir+runtimeDir, 0o700),
		os.WriteFile(t.Dir+binDir+"/nailgun", binary, 0o755),
		os.Symlink("nailgun", t.Dir+binDir+"/ng"),
		os.Symlink("nailgun", t.Dir+binDir+"/fsbroker"),
		os.WriteFile(t.Dir+scriptFile, t.Case.Script, 0o644),
		os.WriteFile(t.Dir+"/passwd", t.passwd(), 0o644),
	)...)
}

// passwd returns /etc/passwd with the trial's home as the user's. Java looks there, and not at $HOME.
func (t trial) passwd() (text []byte) {
	system, _ := os.ReadFile("/etc/passwd")
	name := "user"
	for line := range strings.Lines(string(system)) {
		if fields := strings.Split(line, ":"); len(fields) > 2 && fields[2] == strconv.Itoa(t.UID) {
			name = fields[0]
		} else {
			text = append(text, line...)
		}
	}
	return append(fmt.Appendf(nil, "%s:x:%d:%d::%s:/bin/bash\n", name, t.UID, t.GID, homeDir), text...)
}

func (t trial) mountFiles() error {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("cannot make mounts private: %w", err)
	}
	if err := unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil {
		return fmt.Errorf("cannot mount /proc: %w", err)
	}
	binds := [][2]string{{t.Cache, t.Dir + cacheDir}}
	if _, err := os.Stat(t.NPM); err == nil {
		binds = append(binds, [2]string{t.NPM, t.Dir + npmDir})
	}
	// The rest is named from t.Dir, which may itself be in a directory that gets covered.
	binds = append(binds, [2]string{"passwd", "/etc/passwd"})
	for _, dir := range privateDirs {
		binds = append(binds, [2]string{filepath.Join(".", dir), dir})
	}
	if err := os.Chdir(t.Dir); err != nil {
		return err
	}
	for _, bind := range binds {
		if err := unix.Mount(bind[0], bind[1], "", unix.MS_BIND|unix.MS_REC, ""); err != nil {
			return fmt.Errorf("cannot mount %s on %s: %w", bind[0], bind[1], err)
		}
	}
	return os.Chdir("/")
}

func raiseLoopback() error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP)
	return os.NewSyscallError("raising the loopback interface", unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request))
}

// dropCapabilities keeps an ordinary user's commands from inheriting what it took to set up the namespaces.
func dropCapabilities() error {
	if os.Getuid() == 0 {
		return nil
	}
	var none [2]unix.CapUserData
	return os.NewSyscallError("capset", unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]))
}
