// Package xdg says where a user's files are. It reads the process's environment,
// and ignores a relative path there, as the XDG specification asks. There is one function for each kind of file.
package xdg

import (
	"errors"
	"os"
	"path/filepath"
)

// State returns the directory of the server's log and the record of links.
func State() (string, error) { return ours("XDG_STATE_HOME", ".local/state") }

// Cache returns the directory of what runtimes compile.
func Cache() (string, error) { return ours("XDG_CACHE_HOME", ".cache") }

// Data returns the directory that holds the user's directory of links.
func Data() (string, error) { return ours("XDG_DATA_HOME", ".local/share") }

func ours(variable, belowHome string) (string, error) {
	if dir := os.Getenv(variable); filepath.IsAbs(dir) {
		return filepath.Join(dir, "nailgun"), nil
	}
	if home := os.Getenv("HOME"); filepath.IsAbs(home) {
		return filepath.Join(home, belowHome, "nailgun"), nil
	}
	return "", errors.New("neither HOME nor " + variable + " holds an absolute path")
}
