package procfs

import (
	"strconv"
	"strings"
)

// Fields is a text of "Name: value" lines, such as "status", "fdinfo" or "meminfo".
// The kernel escapes a line break in a process's name, so no process can forge a line.
type Fields string

// Text returns the value of the first line with a name, or "".
func (f Fields) Text(name string) string {
	rest, isFirst := strings.CutPrefix(string(f), name+":")
	if !isFirst {
		_, rest, _ = strings.Cut(string(f), "\n"+name+":")
	}
	value, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(value)
}

// Number returns a value that is one number in the given base.
func (f Fields) Number(name string, base int) (number uint64, found bool) {
	number, err := strconv.ParseUint(f.Text(name), base, 64)
	return number, err == nil
}

// Bytes returns a value that the kernel gives in kB, or 0.
func (f Fields) Bytes(name string) int64 {
	kibibytes, _ := strconv.ParseInt(strings.TrimSuffix(f.Text(name), " kB"), 10, 64)
	return kibibytes << 10
}

// Innermost returns the last id of a line such as "NSpid", which has one for each nested PID namespace, or 0.
func (f Fields) Innermost(name string) int {
	line := f.Text(name)
	id, _ := strconv.Atoi(line[strings.LastIndexByte(line, '\t')+1:])
	return id
}
