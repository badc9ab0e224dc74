package ngtest

import (
	"os"
	"syscall"
)

// Token is the token that TokenFile holds.
const Token = "0123456789abcdef-token"

// Stranger returns a view of the world in which another user runs the commands.
func (w *World) Stranger(env ...string) *World {
	w.T.Helper()
	if os.Getuid() != 0 {
		Missing(w.T, "root, to be a second user")
	}
	view := w.In(".", env...)
	view.User = &syscall.Credential{Uid: Nobody - 1, Gid: Nobody - 1}
	return view
}

// TokenFile writes a file for --token-file, and returns its path.
func (w *World) TokenFile() string {
	path := w.Write("token", Token+"\r\n")
	Check(w.T, os.Chmod(path, 0o600))
	return path
}
