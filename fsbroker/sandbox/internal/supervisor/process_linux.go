package supervisor

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/brokered"
	"nailgun/fsbroker/sandbox/internal/hints"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/internal/procfs"
)

// The calls here change the calling process, so only the kernel can make them.

// execveat looks the program up, so that a failure has the error that the grants imply, and then has the kernel
// execute it. Another thread can change the path before the kernel reads it, so Landlock has the last word.
func (e *Engine) execveat(c *brokered.Call) error {
	if e.tracer.traces(c.TID) { // this is the call that the tracer has put in place of the first
		return notify.ErrProceed
	}
	c.Intent = hints.ToExecute
	flags := c.Int(4) & (unix.AT_SYMLINK_NOFOLLOW | unix.AT_EMPTY_PATH)
	path, err := c.TargetPath(flags)
	if err != nil {
		return err
	}
	file, err := c.Resolve(c.Int(0), path, flags)
	if err != nil {
		return err
	}
	dir, err := c.File(unix.AT_FDCWD)
	if err != nil {
		return err
	}
	// With direct, the kernel can make the call as it stands: it would reach each file, and Landlock would let it run.
	direct := kernelReaches(c.TID, c.Int(0), path, &file.Stat) && e.executables.covers(file)
	if c.Int(0) != unix.AT_FDCWD && !strings.HasPrefix(path, "/") { // as Linux names a script that is found from a descriptor
		path = strings.TrimSuffix(fmt.Sprintf("/dev/fd/%d/%s", c.Int(0), path), "/")
	}
	binary, words, err := c.Program(dir, file, path, nil)
	if errors.Is(err, unix.ENOENT) || err != nil && !direct { // an interpreter that is not granted, for one
		return err
	}
	if err != nil {
		return notify.ErrProceed
	}
	defer binary.Close()
	for _, word := range words[:max(len(words)-1, 0)] {
		if interpreter, err := c.Keep(c.Lookup(dir, word, true)); err == nil {
			direct = direct && kernelReaches(c.TID, unix.AT_FDCWD, word, &interpreter.Stat) && e.executables.covers(interpreter)
		}
	}
	c.ForgetRefusal()
	if direct || !binary.Granted() {
		return notify.ErrProceed
	}
	if len(words) == 0 && c.Int(0) == unix.AT_FDCWD && isBeingDebugged(c) {
		fd, err := e.executables.openRunnable(&c.View, binary)
		if err != nil {
			return err
		}
		return execForDebugger(c, path, fd)
	}
	if path, err = e.executables.runnablePath(&c.View, binary); err != nil {
		return err
	}
	return e.tracer.exec(c, path, words, c.Args[2], c.Args[3])
}

// kernelReaches tells whether the kernel would take a descriptor and path of a thread's to a file.
func kernelReaches(tid, number int, path string, file *unix.Stat_t) bool {
	switch {
	case strings.HasPrefix(path, "/proc/") || strings.HasPrefix(path, "/dev/fd/"):
		return true // this process cannot check such a path, which would lead it to its own files
	case strings.HasPrefix(path, "/"):
	case number == unix.AT_FDCWD:
		path = procfs.Of(tid).Path("cwd/" + path)
	default:
		path = strings.TrimSuffix(procfs.Of(tid).DescriptorPath(number)+"/"+path, "/")
	}
	var reached unix.Stat_t
	return unix.Stat(path, &reached) == nil && broker.SameFile(&reached, file)
}

// chdir looks the directory up, and then has the kernel enter it. Another thread can change the path before the
// kernel reads it, which opens no file: every later call finds the working directory's place among the grants again.
func (e *Engine) chdir(c *brokered.Call) error {
	if e.tracer.traces(c.TID) { // this is the call that the tracer has put in place of the first
		return notify.ErrProceed
	}
	path, err := c.Text(c.Args[0])
	if err != nil {
		return err
	}
	from, inside, err := c.Locate(unix.AT_FDCWD, path)
	if err != nil {
		return err
	}
	dir, err := c.Keep(c.Enter(from, inside))
	if err != nil {
		return err
	}
	outside, stat := dir.Path(), dir.Stat
	if !dir.Scaffolding() {
		outside, err = dir.OutsidePath()
	} else if unix.Stat(outside+"/.", &stat) != nil { // the real directory can stand for it, if there is one
		outside, err = e.private.makeWay(outside)
	}
	if err == nil && kernelReaches(c.TID, unix.AT_FDCWD, path, &stat) {
		return notify.ErrProceed
	}
	if err == nil {
		err = e.tracer.chdir(c, outside)
	}
	if errors.Is(err, unix.EPERM) && dir.Fixed() {
		return notify.ErrProceed // a real directory of the same path stands for it just as well
	}
	return err
}
