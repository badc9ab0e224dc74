package budget

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// pagePrefix starts the name of a server's page in the ledger's directory.
const pagePrefix = "memory-"

// A Ledger is where a user's servers list their claims, each on a page of its own. All rank the same claims in the
// same way, so each can end its own losers without asking another. A page counts for as long as its server holds
// a lock on it. The zero value is a ledger that nobody shares. It is not safe for concurrent use.
type Ledger struct {
	// Dir is a directory that only the user can write.
	Dir string

	page      *os.File
	published []byte
	// lastRead holds the claims on each other page, by its name, for a moment at which the page is half written.
	lastRead map[string][]Claim
}

// Publish lists this server's claims. If that fails, the other servers do not count them until it next works.
func (l *Ledger) Publish(claims []Claim) {
	text, _ := json.Marshal(claims)
	if l.page != nil {
		if _, err := os.Stat(l.page.Name()); err != nil {
			l.Close()
		}
	}
	if l.Dir == "" || l.page != nil && bytes.Equal(text, l.published) {
		return
	}
	if l.page == nil {
		page, err := os.CreateTemp(l.Dir, pagePrefix)
		if err != nil {
			return
		}
		l.page = page
		_ = syscall.Flock(int(page.Fd()), syscall.LOCK_EX) // Without the lock the page is taken for a dead server's.
	}
	if _, err := l.page.WriteAt(text, 0); err == nil && l.page.Truncate(int64(len(text))) == nil {
		l.published = text
	}
}

// Others returns the claims of the user's other servers, and removes the pages of those that have died.
func (l *Ledger) Others() (claims []Claim) {
	entries, _ := os.ReadDir(l.Dir)
	read := map[string][]Claim{}
	for _, entry := range entries {
		path := filepath.Join(l.Dir, entry.Name())
		if !strings.HasPrefix(entry.Name(), pagePrefix) || !entry.Type().IsRegular() || l.page != nil && path == l.page.Name() {
			continue
		}
		text, living := readPage(path)
		var theirs []Claim
		if living && json.Unmarshal(text, &theirs) != nil {
			theirs = l.lastRead[path]
		}
		read[path], claims = theirs, append(claims, theirs...)
	}
	l.lastRead = read
	return claims
}

func readPage(path string) (text []byte, living bool) {
	page, err := os.Open(path)
	if err != nil {
		return nil, false
	}
	defer page.Close()
	if !errors.Is(syscall.Flock(int(page.Fd()), syscall.LOCK_SH|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		_ = os.Remove(path) // If its server was only about to lock it, that makes another.
		return nil, false
	}
	text, _ = io.ReadAll(page)
	return text, true
}

// Close removes this server's page.
func (l *Ledger) Close() {
	if l.page != nil {
		_, _ = os.Remove(l.page.Name()), l.page.Close()
		l.page, l.published = nil, nil
	}
}
