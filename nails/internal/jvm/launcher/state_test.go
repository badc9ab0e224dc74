package launcher

import (
	"os"
	"testing"
	"time"

	"nailgun/nails/internal/warm"
)

func TestStateOfAFileIgnoresNewLinksOnly(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	path := t.TempDir() + "/library"
	check(os.WriteFile(path, []byte("one"), 0o600))
	// The content is read in the background. Until it has been, each link gives the file a new state.
	for wait := 100 * time.Millisecond; ; wait *= 2 {
		warm.Settle()
		before := StateOf(path)
		time.Sleep(wait)
		check(os.Link(path, path+wait.String()))
		if StateOf(path) == before {
			break
		}
		if wait > time.Minute {
			t.Fatal("each link changes the state")
		}
	}
	before := StateOf(path)
	info, err := os.Stat(path)
	check(err)
	warm.Settle()
	check(os.WriteFile(path, []byte("two"), 0o600))
	check(os.Chtimes(path, time.Time{}, info.ModTime()))
	if StateOf(path) == before {
		t.Error("new content of the same size and time has the old state")
	}
}
