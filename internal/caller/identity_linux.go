package caller

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"nailgun/internal/procfs"

	"golang.org/x/sys/unix"
)

// An Identity is the part of a process's context that no other process can take on. Equal texts mean the same.
type Identity struct {
	credentials, capabilities, root, namespaces, seccomp, label, personality, cgroups string
}

// A Context is all that is known of a process's context.
type Context struct {
	Process    procfs.Process
	Identity   Identity
	Attributes Attributes
	// MayBeFenced says that a Landlock domain could be entered without a change of the identity.
	MayBeFenced bool

	membership string // of cgroups
}

// Differs names a part in which two identities differ, or returns "".
func (i Identity) Differs(other Identity) string {
	switch {
	case i.namespaces != other.namespaces:
		return "other namespaces"
	case i.root != other.root:
		return "another root directory"
	case i.credentials != other.credentials:
		return "other groups"
	case i.seccomp != other.seccomp:
		return "another seccomp filter, or no_new_privs"
	case i.capabilities != other.capabilities:
		return "other capabilities"
	case i.label != other.label:
		return "another security label"
	case i.personality != other.personality:
		return "another personality"
	case i.cgroups != other.cgroups:
		return "other cgroup limits"
	}
	return ""
}

func fields(status procfs.Fields, names ...string) (values string) {
	for _, name := range names {
		values += status.Text(name) + ";"
	}
	return values
}

func credentials(status procfs.Fields) string { return fields(status, "Uid", "Gid", "Groups") }

// Own returns this process's context.
func Own() (*Context, error) {
	// After "unshare --pid" without a new /proc, its numbers would be those of other processes.
	if name, _ := os.Readlink(string(procfs.Self)); name != strconv.Itoa(os.Getpid()) {
		return nil, errors.New("/proc does not show the server's processes")
	}
	process, _ := procfs.Self.Process()
	return (&Context{}).Read(process)
}

// Read returns the context of another process. It takes from c what it need not look up again.
func (c *Context) Read(process procfs.Process) (*Context, error) {
	pid := process.PID
	status, err := statusOutsideHandler(pid)
	if err != nil {
		return nil, err
	}
	dir, err := unix.Open(procfs.Of(pid).Path("ns"), unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(dir)
	read := &Context{Process: process, membership: procfs.Of(pid).Read("cgroup")}
	id := &read.Identity
	if id.root, err = place(procfs.Of(pid).Path("root")); err != nil {
		return nil, err
	}
	for _, kind := range namespaceKinds() {
		var link [64]byte
		n, err := unix.Readlinkat(dir, kind, link[:])
		if err != nil && !errors.Is(err, unix.ENOENT) { // The kernel may lack a kind.
			return nil, err
		}
		id.namespaces += string(link[:max(n, 0)])
	}
	id.credentials = credentials(status)
	id.capabilities = fields(status, "CapInh", "CapPrm", "CapEff", "CapBnd", "CapAmb")
	id.seccomp = fields(status, "NoNewPrivs", "Seccomp", "Seccomp_filters") + filterOrigin(process, status)
	id.label = procfs.Of(pid).Read("attr/current")
	// Yama may hide it, and it is nearly always zero.
	id.personality = strings.TrimLeft(procfs.Of(pid).Read("personality"), "0\n")
	id.cgroups = c.Identity.cgroups
	if read.membership != c.membership {
		id.cgroups = limitingCgroups("/sys/fs/cgroup", read.membership)
	}
	effective, _ := status.Number("CapEff", 16)
	read.MayBeFenced = status.Text("NoNewPrivs") == "1" || effective&(1<<unix.CAP_SYS_ADMIN) != 0
	read.Attributes, err = readAttributes(pid, status)
	return read, err
}

// statusOutsideHandler reads /proc/PID/status at a moment when it shows the process's own signal mask. While ng is
// in a signal handler, which Go's runtime can cause at any time, all signals are blocked. Otherwise SIGSEGV never is.
func statusOutsideHandler(pid int) (procfs.Fields, error) {
	for range 200 {
		status := procfs.Of(pid).Status()
		if blocked, _ := status.Number("SigBlk", 16); blocked&(1<<(unix.SIGSEGV-1)) == 0 {
			return status, nil
		}
		time.Sleep(time.Millisecond)
	}
	return "", errors.New("it stays in a signal handler")
}

func namespaceKinds() [8]string {
	return [...]string{"mnt", "user", "pid", "net", "ipc", "uts", "cgroup", "time"}
}

// place identifies a directory with its mount. Linux 6.8 has an id for that which is never used again.
func place(path string) (string, error) {
	var stat unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_INO|unix.STATX_MNT_ID|unix.STATX_MNT_ID_UNIQUE, &stat)
	return fmt.Sprint(stat.Dev_major, stat.Dev_minor, stat.Ino, stat.Mnt_id), err
}

// WorksIn reports whether a path leads to a process's working directory. It does
// not if that was removed or renamed, lies under a later mount, or cannot be reached.
func WorksIn(pid int, dir string) bool {
	actual, actualErr := place(procfs.Of(pid).Path("cwd"))
	named, namedErr := place(dir)
	return actualErr == nil && namedErr == nil && actual == named
}

// filterOrigin stands for a process's seccomp filters, of which the kernel shows only the number. Filters are
// inherited and never removed, so those of the earliest ancestor with as many are the same ones.
func filterOrigin(process procfs.Process, status procfs.Fields) string {
	if status.Text("Seccomp") != "2" {
		return ""
	}
	count := status.Text("Seccomp_filters")
	hasAsMany := func(pid int) bool {
		return count != "" && procfs.Of(pid).Status().Text("Seccomp_filters") == count
	}
	// A container's runtime gives the same filters to its first process and to those that it adds later.
	if hasAsMany(1) {
		return "init"
	}
	origin := process.ID
	for ancestor := range process.Ancestry() {
		if !hasAsMany(ancestor.PID) {
			break
		}
		origin = ancestor.ID
	}
	return fmt.Sprint(origin)
}

// CanInspect reports whether this process may look at another in /proc. From inside a Landlock domain, it may not look out.
func CanInspect(pid int) bool {
	var link [64]byte
	_, err := unix.Readlink(procfs.Of(pid).Path("ns/mnt"), link[:])
	return err == nil
}

// Names returns, for this process's own context, short names under which to look for a server that has the same.
// Nothing identifies a Landlock domain, so the server of the first name may turn out to be in another one.
// The second name, if there is one, is shared only within one tree of processes.
func (c *Context) Names() []string {
	text := fmt.Sprint(c.Identity, c.Attributes.ceiling())
	// A new namespace often gets the inode of one that has just ended. Linux 6.18 has an id that is never used again.
	const getNamespaceID = 0x8008b70d
	for _, kind := range namespaceKinds() {
		if fd, err := unix.Open(procfs.Self.Path("ns/"+kind), unix.O_RDONLY|unix.O_CLOEXEC, 0); err == nil {
			id, _ := unix.IoctlGetInt(fd, getNamespaceID)
			text += " " + strconv.Itoa(id)
			unix.Close(fd)
		}
	}
	if !c.MayBeFenced {
		return []string{digest(text)}
	}
	// A Landlock domain may begin below any ancestor that cannot be inspected, and does if that is the same user's.
	top := c.Process.ID
	for ancestor := range c.Process.Ancestry() {
		if CanInspect(ancestor.PID) {
			top = ancestor.ID
			continue
		}
		if credentials(procfs.Of(ancestor.PID).Status()) == c.Identity.credentials {
			return []string{digest(text, top)}
		}
		break
	}
	return []string{digest(text), digest(text, top)}
}

func digest(parts ...any) string {
	sum := sha256.Sum256(fmt.Append(nil, parts...))
	return hex.EncodeToString(sum[:4])
}
