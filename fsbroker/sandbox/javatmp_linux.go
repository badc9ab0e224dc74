package sandbox

import (
	"bytes"
	"errors"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// Java ignores TMPDIR, and announces on stderr every variable that could set
// java.io.tmpdir. So a name that a JVM makes afresh in /tmp, where no grant
// allows it, is kept in the temporary directory, and paths to it are diverted.
const (
	javaTmp     = "/tmp"
	javaTmpName = ".java-tmp"
)

// divert returns where a path leads, if that is to one of Java's temporary files.
func (p *privateDir) divert(path string) string {
	rest, inTmp := strings.CutPrefix(path, javaTmp+"/")
	if !p.diverts.Load() || !inTmp {
		return path
	}
	name, _, _ := strings.Cut(rest, "/")
	if name == "" || name == "." || name == ".." {
		return path
	}
	if _, err := p.root.Lstat(tmpName + "/" + javaTmpName + "/" + name); err != nil {
		return path
	}
	return p.tmp() + "/" + javaTmpName + "/" + rest
}

// javaTemp returns another place for a name that could not be made, if it is one of Java's temporary files.
func (c *call) javaTemp(path string, failure error) (string, bool) {
	name, inTmp := strings.CutPrefix(path, javaTmp+"/")
	if !errors.Is(failure, unix.EROFS) || !inTmp || strings.Contains(name, "/") || c.sandbox.config.NoDefaults {
		return "", false
	}
	if maps, _ := os.ReadFile(procFile(c.tid, "maps")); !bytes.Contains(maps, []byte("/libjvm.so")) {
		return "", false
	}
	private := c.sandbox.private
	_ = private.root.Mkdir(tmpName+"/"+javaTmpName, 0o700) // it may be there already
	private.diverts.Store(true)
	c.sandbox.refusals.forget(path)
	return private.tmp() + "/" + javaTmpName + "/" + name, true
}
