// Package shebang is the one reader of "#!" lines. The sandbox must start the same interpreter as the kernel
// would, and a runtime must know which interpreter a script names, so both follow Linux's rules in [Parse].
package shebang

import (
	"bytes"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// Limit is how many bytes of a file Linux reads to find the line.
const Limit = 256

// IsScript reports whether a file that starts with head has a "#!" line.
func IsScript(head []byte) bool { return bytes.HasPrefix(head, []byte("#!")) }

// Parse returns the interpreter that a file's "#!" line names, and its one argument if it has one.
// If Linux would refuse the line, or there is none, the error is ENOEXEC.
func Parse(head []byte) ([]string, error) {
	if !IsScript(head) {
		return nil, unix.ENOEXEC
	}
	const blanks, wordEnds = " \t", " \t\x00"
	var padded [Limit]byte
	copy(padded[:], head)
	line, _, whole := strings.Cut(string(padded[2:]), "\n")
	if !whole {
		// An argument may be cut short, but not the interpreter's name.
		if !strings.ContainsAny(strings.TrimLeft(line, blanks), wordEnds) {
			return nil, unix.ENOEXEC
		}
		line = line[:len(line)-1]
	}
	line = strings.Trim(line, blanks)
	end := strings.IndexAny(line, wordEnds)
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

// Command returns the command that a file's "#!" line starts in the end. If the line has env look the command up on
// PATH, env is left out and viaEnv is true. The words are nil if there is no line, or if systems differ on its meaning.
func Command(head []byte) (words []string, viaEnv bool) {
	line, _, whole := bytes.Cut(head, []byte("\n"))
	words, err := Parse(head)
	if err != nil || !whole || bytes.ContainsAny(line, "\x00\r\v\f") {
		return nil, false
	}
	if len(words) == 1 || words[0] != "/usr/bin/env" && words[0] != "/bin/env" {
		return words, false
	}
	unsplit, splits := strings.CutPrefix(words[1], "-S")
	if !splits {
		return words[1:], true
	}
	if strings.ContainsAny(unsplit, `'"\$#`) { // env -S has quoting, variables and comments of its own.
		return nil, false
	}
	return strings.FieldsFunc(unsplit, func(r rune) bool { return r == ' ' || r == '\t' }), true
}

// Head returns up to limit bytes from the start of a regular file that may be executed, or nil for any other file.
func Head(path string, limit int) []byte {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || unix.Access(path, unix.X_OK) != nil {
		return nil
	}
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer unix.Close(fd)
	head := make([]byte, min(int64(limit), info.Size()))
	size, _ := unix.Read(fd, head)
	return head[:max(size, 0)]
}
