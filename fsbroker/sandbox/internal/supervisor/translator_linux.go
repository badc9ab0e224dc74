package supervisor

import (
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/family"
	"nailgun/fsbroker/sandbox/internal/notify"
)

// A translator is the supervisor's brokered.Translator. The program shares this process's numbers, /proc and
// /dev/pts, so there is nothing to translate, but what belongs to others has to be told apart.
type translator struct {
	family    *family.Family
	private   *privateDir
	terminals *ownTerminals
}

func (translator) RootPath() string { return "" }

func (translator) NumbersInside(caller *notify.Call) (pid, tid int) {
	return caller.Process(), caller.TID
}

func (t translator) OwnsProcess(caller *notify.Call, pid int) bool {
	return pid == caller.TID || t.family.Includes(pid)
}

func (t translator) ForegroundGroup(group int) (int, error) {
	if group > 0 && !t.family.MayJoin(group) {
		return 0, unix.EPERM
	}
	return group, nil
}

func (t translator) AddTerminal(master int) { t.terminals.add(master) }

func (t translator) OwnsTerminal(number int) bool { return t.terminals.has(number) }

func (t translator) OpenStandIn(view *broker.View, file *broker.File, flags int) (int, error) {
	return t.private.open(view, file, flags)
}

func (t translator) StandsFor(outside string) (string, bool) { return t.private.mirrored(outside) }

// ownTerminals are the pseudo-terminals that were made inside. For each there is a handle of its
// file in /dev/pts, which loses its name when the terminal is closed and its number is free again.
type ownTerminals struct {
	mu      sync.Mutex
	handles map[int]int // by the terminal's number
}

// add records the terminal whose master has just been opened.
func (o *ownTerminals) add(master int) {
	number, err := unix.IoctlGetUint32(master, unix.TIOCGPTN)
	if err != nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.forget(func(handle int) bool { return !hasName(handle) })
	if handle, err := unix.Open("/dev/pts/"+strconv.Itoa(int(number)), unix.O_PATH|unix.O_CLOEXEC, 0); err == nil {
		o.handles[int(number)] = handle
	}
}

func (o *ownTerminals) forget(which func(handle int) bool) {
	for number, handle := range o.handles {
		if which(handle) {
			unix.Close(handle)
			delete(o.handles, number)
		}
	}
}

func (o *ownTerminals) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.forget(func(int) bool { return true })
}

func (o *ownTerminals) has(number int) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	handle, ok := o.handles[number]
	return ok && hasName(handle)
}

func hasName(fd int) bool {
	var stat unix.Stat_t
	return unix.Fstat(fd, &stat) == nil && stat.Nlink > 0
}
