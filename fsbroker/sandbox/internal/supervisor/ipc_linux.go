package supervisor

import (
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/brokered"
	"nailgun/fsbroker/sandbox/internal/notify"
)

// Under mounts, System V IPC has a namespace of its own. The supervisor makes up for one: it creates each
// object without a key, keeps the keys itself, and lets the kernel make only calls that name such an object.

// An ipcKind is shared memory, semaphores or message queues, each with its own keys and ids.
type ipcKind struct {
	get, control uint32
	uses         []uint32
	// flagsArg is the argument of get that holds its flags, and commandArg that of control which holds its command.
	flagsArg, commandArg int
	// lastCommand ends the kind's own commands that name an object by its id. Later ones go through all objects of the machine.
	lastCommand int
}

// firstIPCCommand is the first command that is a kind's own.
const firstIPCCommand = 11

func ipcKinds() []ipcKind {
	const shmUnlock, semSetAll = 12, 17
	return []ipcKind{
		{unix.SYS_SHMGET, unix.SYS_SHMCTL, []uint32{unix.SYS_SHMAT}, 2, 1, shmUnlock},
		{unix.SYS_SEMGET, unix.SYS_SEMCTL, []uint32{unix.SYS_SEMOP, unix.SYS_SEMTIMEDOP}, 2, 2, semSetAll},
		{unix.SYS_MSGGET, unix.SYS_MSGCTL, []uint32{unix.SYS_MSGSND, unix.SYS_MSGRCV}, 1, 1, 0},
	}
}

// byKind makes a handler of a function that needs to know which kind of object a call is about.
func byKind(handle func(*brokered.Call, ipcKind) error) brokered.Handler {
	return func(c *brokered.Call) error {
		number := uint32(c.Number)
		for _, kind := range ipcKinds() {
			if number == kind.get || number == kind.control || slices.Contains(kind.uses, number) {
				return handle(c, kind)
			}
		}
		return unix.ENOSYS
	}
}

// ownIPC holds the objects that were made inside.
type ownIPC struct {
	mu      sync.Mutex
	objects []ipcObject
}

type ipcObject struct {
	kind    ipcKind
	id, key int
	size    uint64 // in bytes or in semaphores
}

// exists is false for shared memory that has been destroyed, whose id may be another's by now.
func (o ipcObject) exists() bool {
	if o.kind.get != unix.SYS_SHMGET {
		return true
	}
	var state unix.SysvShmDesc
	_, err := unix.SysvShmCtl(o.id, unix.IPC_STAT, &state)
	return err == unix.EACCES || err == nil && int(state.Cpid) == os.Getpid()
}

func (o ipcObject) remove() error {
	args := [3]uintptr{uintptr(o.id)}
	args[o.kind.commandArg] = unix.IPC_RMID
	_, _, errno := unix.Syscall(uintptr(o.kind.control), args[0], args[1], args[2])
	return asError(errno)
}

// remove removes what the program has left.
func (own *ownIPC) remove() {
	own.mu.Lock()
	defer own.mu.Unlock()
	for _, object := range own.objects {
		if object.exists() {
			_ = object.remove()
		}
	}
}

// find returns the index of an object, or -1.
func (own *ownIPC) find(kind ipcKind, wanted func(ipcObject) bool) int {
	return slices.IndexFunc(own.objects, func(o ipcObject) bool { return o.kind.get == kind.get && wanted(o) && o.exists() })
}

// get finds the object of a key, or creates one.
func (own *ownIPC) get(c *brokered.Call, k ipcKind) error {
	key, flags := c.Int(0), c.Int(k.flagsArg)
	var size uint64
	if k.get != unix.SYS_MSGGET {
		size = c.Args[1]
	}
	own.mu.Lock()
	defer own.mu.Unlock()
	switch i := own.find(k, func(o ipcObject) bool { return o.key == key }); {
	case key == unix.IPC_PRIVATE, i < 0 && flags&unix.IPC_CREAT != 0:
	case i < 0:
		return unix.ENOENT
	case flags&unix.IPC_CREAT != 0 && flags&unix.IPC_EXCL != 0:
		return unix.EEXIST
	case size > own.objects[i].size:
		return unix.EINVAL
	default:
		c.Result = own.objects[i].id
		return nil
	}
	id, _, errno := unix.Syscall(uintptr(k.get), unix.IPC_PRIVATE, uintptr(c.Args[1]), uintptr(c.Args[2]))
	if errno != 0 {
		return errno
	}
	c.Result = int(id)
	own.objects = append(own.objects, ipcObject{k, c.Result, key, size})
	return nil
}

// use lets the kernel make a call whose first argument is an object that was made inside.
func (own *ownIPC) use(c *brokered.Call, k ipcKind) error {
	own.mu.Lock()
	defer own.mu.Unlock()
	if own.find(k, func(o ipcObject) bool { return o.id == c.Int(0) }) < 0 {
		return unix.EINVAL
	}
	return notify.ErrProceed
}

// control removes an object itself, and treats the other commands that name one as uses.
func (own *ownIPC) control(c *brokered.Call, k ipcKind) error {
	switch command := c.Int(k.commandArg); {
	case command == unix.IPC_SET, command == unix.IPC_STAT, firstIPCCommand <= command && command <= k.lastCommand:
		return own.use(c, k)
	case command != unix.IPC_RMID:
		return unix.EINVAL
	}
	own.mu.Lock()
	defer own.mu.Unlock()
	i := own.find(k, func(o ipcObject) bool { return o.id == c.Int(0) })
	if i < 0 {
		return unix.EINVAL
	}
	err := own.objects[i].remove()
	// Shared memory loses its key at once, but lasts for as long as it is attached.
	own.objects[i].key = unix.IPC_PRIVATE
	if k.get != unix.SYS_SHMGET {
		own.objects = slices.Delete(own.objects, i, i+1)
	}
	own.objects = slices.DeleteFunc(own.objects, func(o ipcObject) bool { return !o.exists() })
	return err
}
