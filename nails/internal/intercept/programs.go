package intercept

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/internal/lookup"
	"nailgun/internal/shebang"
)

const (
	shells = "sh dash bash ash ksh mksh zsh fish yash busybox"
	// starters are the other programs that are worth following. One that is missing here only leaves its tools cold.
	starters = "nice ionice chrt taskset timeout flock stdbuf coreutils xargs find fd fdfind run-parts watch watchexec entr " +
		"make gmake bmake remake ninja samu cmake ctest just task git lefthook prek perl ruby pnpm " +
		"uv uvx rye hatch pixi mamba micromamba direnv mise asdf volta-shim jspawnhelper"
	// debuggers may attach to a process above them, which cannot have two tracers.
	debuggers = "gdb gdbserver lldb lldb-server strace ltrace rr py-spy pystack eu-stack jhsdb dlv"

	// maxKnown bounds the executables whose kind is remembered.
	maxKnown = 4096
	// symbolsWithin is how far into an executable the names of its libraries and dynamic symbols are looked for.
	symbolsWithin = 4 << 20
)

// A kind is what is done with a process that executes a program.
type kind int

const (
	other      kind = iota // it is let go
	shell                  // it is followed, and its script is noted
	env                    // it is followed, and counts as part of the "#!" line or the script that names it
	starter                // it is followed
	tool                   // it executes ng instead
	debugger               // the whole tree is let go
	privileged             // it repeats the exec without a tracer, which has cost it its privileges
)

// A Follower follows trees of processes. Set its fields before its first use.
type Follower struct {
	// IsTool picks the programs that may run warm, by their real path.
	IsTool func(path string) bool
	// Starters names further programs to follow.
	Starters []string

	mu    sync.Mutex
	kinds map[fileID]kind
}

// A fileID changes when a file is replaced, or its content, mode or capabilities do.
type fileID struct {
	device, inode uint64
	changed       unix.Timespec
}

// Follows reports whether a command is worth following, and whether it is a shell script.
func (f *Follower) Follows(path string) (follows, isScript bool) {
	head := shebang.Head(path, shebang.Limit)
	if words, _ := shebang.Command(head); len(words) > 0 {
		named := f.kindOfName(filepath.Base(words[0]))
		return named == shell || named == starter, named == shell
	}
	switch kind, _ := f.kindOf(path); {
	case kind == other && len(head) > 0 && !shebang.IsScript(head) && lookup.IsText(path):
		return true, true // It is given to /bin/sh.
	default:
		return kind == shell || kind == env || kind == starter, false
	}
}

// kindOf returns the kind of an executable, which costs one system call if it is known.
func (f *Follower) kindOf(path string) (kind, error) {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return other, err
	}
	id := fileID{uint64(stat.Dev), stat.Ino, stat.Ctim} //nolint:unconvert // Dev is narrower on macOS
	f.mu.Lock()
	found, known := f.kinds[id]
	f.mu.Unlock()
	if known {
		return found, nil
	}
	found = f.examine(path, stat.Mode&(unix.S_ISUID|unix.S_ISGID) != 0)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.kinds == nil || len(f.kinds) >= maxKnown {
		f.kinds = map[fileID]kind{}
	}
	f.kinds[id] = found
	return found, nil
}

func (f *Follower) examine(path string, setID bool) kind {
	if _, err := unix.Getxattr(path, "security.capability", nil); err == nil || setID {
		return privileged
	}
	path, _ = filepath.EvalSymlinks(path)
	found := f.kindOfName(filepath.Base(path))
	if f.IsTool(path) {
		found = tool
	}
	if found != other && found != debugger && hasSanitiser(path) {
		return other
	}
	return found
}

func (f *Follower) kindOfName(name string) kind {
	// A version may follow the name, as in perl5.36 or ksh93.
	unversioned := strings.TrimRight(name, "0123456789.-")
	isIn := func(names []string) bool { return slices.Contains(names, name) || slices.Contains(names, unversioned) }
	switch {
	case isIn(strings.Fields(debuggers)):
		return debugger
	case name == "env":
		return env
	case isIn(strings.Fields(shells)):
		return shell
	case isIn(strings.Fields(starters)) || isIn(f.Starters):
		return starter
	}
	return other
}

// hasSanitiser reports whether a program may look for leaks as it exits. For that it traces itself.
func hasSanitiser(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return true
	}
	defer file.Close()
	// The blocks overlap by more than a name's length.
	const block, overlap = 64 << 10, 32
	buffer := make([]byte, block+overlap)
	for offset := int64(0); offset < symbolsWithin; offset += block {
		size, err := file.ReadAt(buffer, offset)
		for _, name := range []string{"libasan.", "liblsan.", "__asan_init", "__hwasan_init", "__lsan_init"} {
			if bytes.Contains(buffer[:size], []byte(name)) {
				return true
			}
		}
		if err != nil {
			return err != io.EOF
		}
	}
	return false
}

// preloadsSanitiser is hasSanitiser for the libraries that an environment adds. Its entries end in NULs.
func preloadsSanitiser(environment string) bool {
	_, rest, _ := strings.Cut("\x00"+environment, "\x00LD_PRELOAD=")
	libraries, _, _ := strings.Cut(rest, "\x00")
	return strings.Contains(libraries, "san")
}

// scriptIn returns the script that a shell's command line names, or "".
func scriptIn(args []string) string {
	for _, arg := range args[min(len(args), 1):] {
		switch {
		case !strings.HasPrefix(arg, "-"):
			return arg
		case !strings.HasPrefix(arg, "--") && strings.ContainsAny(arg, "cos"): // The next word is a command, an option or an argument.
			return ""
		}
	}
	return ""
}
