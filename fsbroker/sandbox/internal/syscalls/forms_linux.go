package syscalls

import "golang.org/x/sys/unix"

// An Operation is what a handler does. Several system calls can share one, as stat, lstat and newfstatat do.
type Operation int

// The operations, each with the arguments that its handler takes. A directory is a descriptor or AT_FDCWD.
const (
	// None is the operation of a call that is never handed over.
	None Operation = iota

	Open        // directory, path, flags, mode
	Stat        // directory, path, buffer, flags
	Statx       // directory, path, flags, mask, buffer
	Statfs      // directory, path, buffer
	Access      // directory, path, mode, flags
	Readlink    // directory, path, buffer, size
	GetXattr    // directory, path, flags, name, buffer, size
	ListXattr   // directory, path, flags, buffer, size
	AddWatch    // directory, path, mask, inotify instance
	NewWatcher  // flags
	RemoveWatch // inotify instance, watch
	List        // directory, buffer, size

	Mkdir        // directory, path, mode
	Mknod        // directory, path, mode
	Unlink       // directory, path, flags
	Rename       // directory, path, new directory, new path, flags
	Link         // directory, path, new directory, new path, flags
	Symlink      // text, directory, path
	Truncate     // directory, path, size
	Chmod        // directory, path, mode, flags
	Chown        // directory, path, user, group, flags
	SetTimespecs // directory, path, two timespecs, flags
	SetTimevals  // directory, path, two timevals
	SetUtimbuf   // directory, path, a utimbuf
	SetXattr     // directory, path, AT_ flags, name, value, size, XATTR_ flags
	RemoveXattr  // directory, path, flags, name

	Chdir  // path
	Getcwd // buffer, size
	Exec   // directory, path, argv, environment, flags

	MuteSocket      // family, type, protocol
	SocketPair      // family, type, protocol, buffer
	Connect         // socket, address, size
	Bind            // socket, address, size
	Listen          // socket, backlog
	Accept          // socket, buffer, pointer to its size, flags
	SocketName      // socket, buffer, pointer to its size
	PeerName        // socket, buffer, pointer to its size
	PeerCredentials // socket, buffer, pointer to its size

	SetAction   // signal, action
	OnProcess   // process or thread
	SetGroup    // process, group
	Kill        // process or group, signal
	PidfdSignal // pidfd, signal, siginfo, flags
	Fcntl       // descriptor, request, value
	Ioctl       // descriptor, request, value
	Groups      // size, buffer

	GetIPC     // those of shmget, semget or msgget
	ControlIPC // those of shmctl, semctl or msgctl
	UseIPC     // the object's id
)

// Args are the arguments of an operation. SetXattr has one more than a system call can.
type Args [7]uint64

// A Form says which operation performs a system call, and with which arguments.
type Form struct {
	Operation Operation
	// sources has an entry for each argument of the operation: one of arg0 to arg4, or else the value
	// itself. If it is empty, the operation takes the call's arguments as they are.
	sources []int64
}

// Sources that stand for a call's own arguments. They lie above every value that a source can be.
const (
	arg0 = 1<<32 + iota
	arg1
	arg2
	arg3
	arg4
)

// Values that many forms use.
const (
	cwd      = unix.AT_FDCWD
	noFollow = unix.AT_SYMLINK_NOFOLLOW
	// itself, as flags with a null path, makes an operation act on its descriptor.
	itself = unix.AT_EMPTY_PATH
)

func as(operation Operation, sources ...int64) Form { return Form{operation, sources} }

// Arrange makes the operation's arguments of the system call's. Those that the form leaves out are 0.
func (f Form) Arrange(own [6]uint64) (args Args) {
	if len(f.sources) == 0 {
		copy(args[:], own[:])
	}
	for i, source := range f.sources {
		if source >= arg0 {
			args[i] = own[source-arg0]
		} else {
			args[i] = uint64(source)
		}
	}
	return args
}
