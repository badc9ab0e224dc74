package sandbox

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/internal/sigaction"
)

// The calls here change the calling process, so only the kernel can make them.

// restartFlag is SA_RESTART.
const restartFlag = 0x10000000

// execveat gives the namespace's errors. Landlock decides what may run, whatever the path says by then.
func execveat(c *call) error {
	if c.sandbox.tracer.traces(c.tid) {
		return errProceed
	}
	c.intent = toExecute
	flags := c.int(4) & (noFollow | itself)
	path, err := c.targetPath(flags)
	if err != nil {
		return err
	}
	file, err := c.resolve(c.int(0), path, flags)
	if err != nil {
		return err
	}
	dir, err := c.descriptor(cwd)
	if err != nil {
		return err
	}
	direct := c.kernelReaches(c.int(0), path, &file.Stat) && c.sandbox.executables.covers(file)
	if c.int(0) != cwd && !strings.HasPrefix(path, "/") { // as Linux names a script that is found from a descriptor
		path = strings.TrimSuffix(fmt.Sprintf("/dev/fd/%d/%s", c.int(0), path), "/")
	}
	binary, words, err := c.Program(dir, file, path, nil)
	if errors.Is(err, unix.ENOENT) || err != nil && !direct { // an interpreter that is not granted, for one
		return err
	} else if err != nil {
		return errProceed
	}
	defer binary.Close()
	for _, word := range words[:max(len(words)-1, 0)] {
		if interpreter, err := c.keep(c.Lookup(dir, word, true)); err == nil {
			direct = direct && c.kernelReaches(cwd, word, &interpreter.Stat) && c.sandbox.executables.covers(interpreter)
		}
	}
	c.refusal = refusal{}
	if direct || !binary.Granted() {
		return errProceed
	}
	if path, err = c.runnablePath(binary); err != nil {
		return err
	}
	return c.redirectExec(path, words, c.args[2], c.args[3])
}

// kernelReaches tells whether the kernel would take a descriptor and path of the caller's to a file.
func (c *call) kernelReaches(number int, path string, file *unix.Stat_t) bool {
	switch {
	case strings.HasPrefix(path, "/proc/") || strings.HasPrefix(path, "/dev/fd/"):
		return true // they mean other files to this process
	case strings.HasPrefix(path, "/"):
	case number == cwd:
		path = procFile(c.tid, "cwd/"+path)
	default:
		path = strings.TrimSuffix(procFile(c.tid, fmt.Sprint("fd/", number, "/", path)), "/")
	}
	var reached unix.Stat_t
	return unix.Stat(path, &reached) == nil && sameFile(&reached, file)
}

// chdir takes a descriptor and a path. Where a changed path leads the kernel
// does not matter, since later calls place the working directory afresh.
func chdir(c *call) error {
	if c.sandbox.tracer.traces(c.tid) {
		return errProceed
	}
	path, err := c.text(c.args[1])
	if err != nil {
		return err
	}
	from, inside, err := c.locate(cwd, path)
	if err != nil {
		return err
	}
	dir, err := c.keep(c.Enter(from, inside))
	if err != nil {
		return err
	}
	outside, stat := dir.Path(), dir.Stat
	if !dir.Scaffolding() {
		outside, err = dir.OutsidePath()
	} else if unix.Stat(outside+"/.", &stat) != nil { // the real directory can stand for it, if there is one
		outside, err = c.sandbox.private.makeWay(outside)
	}
	if err == nil && c.kernelReaches(cwd, path, &stat) {
		return errProceed
	}
	if err == nil {
		err = c.redirectChdir(outside)
	}
	if errors.Is(err, unix.EPERM) && dir.Fixed() {
		return errProceed // a real directory of the same path stands for it just as well
	}
	return err
}

// pathInside returns the path by which the program knows a private file or a stand-in. Others stay as they are.
func (s *Sandbox) pathInside(outside string) string {
	if path, ok := s.private.mirrored(outside); ok {
		return path
	}
	return s.ns.Inside(outside)
}

func getcwd(c *call) error {
	outside, _ := os.Readlink(procFile(c.tid, "cwd"))
	dir := c.sandbox.pathInside(outside)
	if dir == outside || strings.HasSuffix(dir, " (deleted)") {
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
