package links

import (
	"errors"
	"os"
	"path/filepath"

	"nailgun/internal/xdg"
)

// OwnDir returns the user's directory of links, which "nailgun activate" keeps first on PATH. It holds nothing else,
// so it hides no program but those that the user has linked.
func OwnDir() (string, error) {
	data, err := xdg.Data()
	return filepath.Join(data, "bin"), err
}

// MakeOwn links a name to the binary in the user's directory of links, records that, and returns the link's path.
func MakeOwn(name, binary string) (string, error) {
	dir, err := OwnDir()
	path := filepath.Join(dir, name)
	if err == nil {
		err = Check(path)
	}
	if err == nil {
		err = Make(path, binary)
	}
	if err != nil {
		return "", err
	}
	return path, Record(path)
}

// Gather makes the user's directory of links, and gives each nail that has a link elsewhere one there too.
func Gather() (dir string, err error) {
	if dir, err = OwnDir(); err == nil {
		err = os.MkdirAll(dir, 0o755)
	}
	records, recordErr := recordDir("")
	if err = errors.Join(err, recordErr); err != nil {
		return "", err
	}
	entries, _ := os.ReadDir(records)
	for _, entry := range entries {
		// The new link leads to the same copy of the binary as the old one, so that both go when that is uninstalled.
		binary, linkErr := filepath.EvalSymlinks(Recorded(entry.Name()))
		if Recorded(entry.Name()) != "" && linkErr == nil && !Ours(filepath.Join(dir, entry.Name())) {
			_, linkErr = MakeOwn(entry.Name(), binary)
			err = errors.Join(err, linkErr)
		}
	}
	return dir, err
}

// Gathered reports whether the user has a directory of links.
func Gathered() bool {
	dir, err := OwnDir()
	if err == nil {
		_, err = os.Stat(dir)
	}
	return err == nil
}
