package broker

import (
	"errors"

	"golang.org/x/sys/unix"

	"nailgun/internal/shebang"
)

// maxScripts is how many scripts Linux lets stand between a command and its binary.
const maxScripts = 5

// Program finds the binary that executing a file would run, and the arguments
// that Linux would give it. It takes over the file, whose name is path; dir
// is the working directory.
func (v *View) Program(dir, file *File, path string, args []string) (*File, []string, error) {
	for scripts := 0; ; scripts++ {
		head, err := v.executableHead(file)
		if err == nil && scripts > maxScripts {
			err = unix.ELOOP
		}
		if err == nil && !shebang.IsScript(head) {
			return file, args, nil
		}
		file.Close()
		if err != nil {
			return nil, nil, err
		}
		words, err := shebang.Parse(head)
		if err != nil {
			return nil, nil, err
		}
		args = append(append(words, path), args[min(1, len(args)):]...)
		path = words[0]
		if file, err = v.Lookup(dir, path, true); err != nil {
			return nil, nil, err
		}
	}
}

// executableHead returns the start of an executable file, or nothing if it may not be read.
func (v *View) executableHead(file *File) ([]byte, error) {
	if file.Type() != unix.S_IFREG {
		return nil, unix.EACCES
	}
	if err := v.Access(file, unix.X_OK); err != nil {
		return nil, err
	}
	fd, err := v.Reopen(file, unix.O_RDONLY)
	if errors.Is(err, unix.EACCES) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	head := make([]byte, shebang.Limit)
	n, err := unix.Read(fd, head)
	return head[:max(n, 0)], err
}
