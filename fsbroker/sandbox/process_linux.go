package sandbox

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"nailgun/internal/sigaction"
)

// The calls here change the calling process, so only the kernel can make them.

// restartFlag is SA_RESTART.
const restartFlag = 0x10000000

// execveat gives the namespace's errors. Landlock decides what may run, whatever the path says by then.
func execveat(c *call) error {
	file, err := c.target(c.int(4) & (noFollow | itself))
	if err != nil {
		return err
	}
	dir, err := c.descriptor(cwd)
	if err != nil {
		return err
	}
	binary, _, err := c.Program(dir, file, "", nil)
	if binary.Close(); errors.Is(err, unix.ENOENT) { // an interpreter that is not granted
		return err
	}
	return errProceed
}

// chdir takes a descriptor and a path. Where a changed path leads the kernel
// does not matter, since later calls place the working directory afresh.
func chdir(c *call) error {
	from, path, err := c.path(0, 1)
	if err != nil {
		return err
	}
	dir, err := c.keep(c.Enter(from, path))
	if err != nil {
		return err
	}
	if _, inMirror := c.mirroredCwd(); inMirror && from != nil {
		if err := c.sandbox.private.makeWay(dir.Path()); err != nil {
			return err
		}
	}
	return errProceed
}

// mirroredCwd tells where the caller is, if fchdir has taken it to a stand-in.
func (c *call) mirroredCwd() (string, bool) {
	source, _ := os.Readlink(procFile(c.tid, "cwd"))
	return c.sandbox.private.mirrored(source)
}

func getcwd(c *call) error {
	dir, inMirror := c.mirroredCwd()
	if !inMirror {
		return errProceed
	}
	if c.result = len(dir) + 1; c.args[1] < uint64(c.result) {
		return unix.ERANGE
	}
	return c.write(c.args[0], []byte(dir+"\x00"))
}

// setAction adds SA_RESTART to a handler for SIGCHLD. A signal that comes before
// the supervisor has picked a call up interrupts it, and shells, whose children
// end at any moment, do not expect that of open or stat.
func setAction(c *call) error {
	var action sigaction.Action
	if c.args[1] != 0 && c.read(c.args[1], bytesOf(&action)) == nil && action.Handler > sigaction.Ignore && action.Flags&restartFlag == 0 {
		action.Flags |= restartFlag
		_ = c.write(c.args[1], bytesOf(&action)) // memory that is read-only stays as it is
	}
	return errProceed
}
