package hints

import (
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// toolDir returns the directory in which one tool keeps a path, such as ~/.npm or ~/.config/git, or "".
func toolDir(path, home string) string {
	for _, shared := range []string{"/.local/share/", "/.local/state/", "/.local/", "/.config/", "/.cache/", "/."} {
		if rest, ok := strings.CutPrefix(path, filepath.Clean(home)+shared); ok {
			name, _, _ := strings.Cut(rest, "/")
			return filepath.Clean(home) + shared + name
		}
	}
	return ""
}

func exists(path string) bool { return unix.Access(path, unix.F_OK) == nil }

func isDir(path string) bool { return exists(path + "/.") }

// isRepository tells whether a directory is the store of git or Mercurial.
func isRepository(path string) bool {
	return strings.HasSuffix(path, ".git") && isDir(path+"/objects") || filepath.Base(path) == ".hg"
}

// isInstallation tells whether a directory holds programs along with their libraries, as a virtual environment does.
func isInstallation(dir string) bool { return isDir(dir+"/bin") && isDir(dir+"/lib") }

// isInstalling tells whether a path lies where packages are installed into a toolchain.
func isInstalling(path string) bool {
	return (strings.Contains(path, "/site-packages") || strings.Contains(path, "/node_modules")) && !strings.Contains(path, "__pycache__")
}

// The classes of character between which a made-up name switches.
type class int

const (
	other class = iota
	digit
	small
	capital
)

func classOf(character rune) class {
	switch {
	case '0' <= character && character <= '9':
		return digit
	case 'a' <= character && character <= 'z':
		return small
	case 'A' <= character && character <= 'Z':
		return capital
	}
	return other
}

// looksRandom tells whether a name was probably made up for one run: it holds a number as long
// as a process id, or switches between digits, capitals and small letters as no word does.
func looksRandom(name string) bool {
	const minDigits, minSwitches = 4, 3
	var digits, switches int // the digits in a row, and the switches since the last character of another class
	last := other
	for _, character := range name {
		now := classOf(character)
		startsWord := last == capital && now == small
		if now == other {
			switches = 0
		} else if last != other && now != last && !startsWord {
			switches++
		}
		if now == digit {
			digits++
		} else {
			digits = 0
		}
		if digits >= minDigits || switches >= minSwitches {
			return true
		}
		last = now
	}
	return false
}
