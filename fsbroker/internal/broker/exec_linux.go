package broker

import (
	"bytes"
	"errors"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// scriptHead is how much of a file Linux reads to find a "#!" line.
	scriptHead = 256
	// maxScripts is how many scripts Linux lets stand between a command and its binary.
	maxScripts = 5
)

// Program finds the binary that executing a file would run, and the arguments
// that Linux would give it. It takes over the file, whose name is path; dir
// is the working directory.
func (v *View) Program(dir, file *File, path string, args []string) (*File, []string, error) {
	for scripts := 0; ; scripts++ {
		head, err := v.executableHead(file)
		if err == nil && scripts > maxScripts {
			err = unix.ELOOP
		}
		if err == nil && !bytes.HasPrefix(head, []byte("#!")) {
			return file, args, nil
		}
		file.Close()
		if err != nil {
			return nil, nil, err
		}
		words, err := parseShebang(head)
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
	head := make([]byte, scriptHead)
	n, err := unix.Read(fd, head)
	return head[:max(n, 0)], err
}

// parseShebang returns the interpreter that a "#!" line names, and its one argument if it has one.
func parseShebang(head []byte) ([]string, error) {
	const blanks, ends = " \t", " \t\x00"
	var padded [scriptHead]byte
	copy(padded[:], head)
	line, _, whole := strings.Cut(string(padded[2:]), "\n")
	if !whole {
		// An argument may be cut short, but not the interpreter's name.
		if !strings.ContainsAny(strings.TrimLeft(line, blanks), ends) {
			return nil, unix.ENOEXEC
		}
		line = line[:len(line)-1]
	}
	line = strings.Trim(line, blanks)
	end := strings.IndexAny(line, ends)
	switch {
	case line == "" || end == 0:
		return nil, unix.ENOEXEC
	case end < 0:
		return []string{line}, nil
	case line[end] == 0:
		return []string{line[:end]}, nil
	}
	argument, _, _ := strings.Cut(strings.TrimLeft(line[end:], blanks), "\x00")
	return []string{line[:end], argument}, nil
}
