package warm

import (
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// ShebangLimit is how much of a #! line Linux reads.
const ShebangLimit = 256

// Head returns up to limit bytes from the start of a regular file that may be executed, or nil for any other.
func Head(path string, limit int) []byte {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || unix.Access(path, unix.X_OK) != nil {
		return nil
	}
	fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer unix.Close(fd)
	start := make([]byte, min(int64(limit), info.Size()))
	n, _ := syscall.Read(fd, start)
	return start[:max(n, 0)]
}

// Shebang returns the command that a file's #! line starts, or nil if there is none or its meaning is
// not certain. If the line has env look the command up on PATH, env is left out and viaEnv is true.
func Shebang(head []byte) (words []string, viaEnv bool) {
	line, _, whole := strings.Cut(string(head), "\n")
	line, ok := strings.CutPrefix(line, "#!")
	if !ok || !whole || strings.ContainsAny(line, "\x00\r\v\f") {
		return nil, false
	}
	program, argument := strings.Trim(line, " \t"), ""
	if i := strings.IndexAny(program, " \t"); i >= 0 {
		program, argument = program[:i], strings.TrimLeft(program[i:], " \t")
	}
	switch {
	case program == "":
		return nil, false
	case argument == "":
		return []string{program}, false
	case program != "/usr/bin/env" && program != "/bin/env":
		return []string{program, argument}, false
	}
	split, ok := strings.CutPrefix(argument, "-S")
	if !ok {
		return []string{argument}, true
	}
	if strings.ContainsAny(split, `'"\$#`) {
		return nil, false
	}
	return strings.FieldsFunc(split, func(r rune) bool { return r == ' ' || r == '\t' }), true
}
