package node

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"nailgun/internal/procfs"
	"nailgun/nails/internal/warm"
)

// A profile is what a tool's calls have compiled: texts with their code caches, by names that only the host understands.
// The bytes are in a file without a name, which nothing else can damage and which goes with the server. Each worker has a
// socket for its profile, with these messages:
//
//	from    fields                          meaning
//	server  entry=OFFSET TEXT CACHE NAME    the profile, at first and after each change; TEXT and CACHE are sizes
//	          (one descriptor)              ... the file, in which each entry's cache is followed by its text
//	          renew                         ... the call is to make all its caches anew
//	host    used=NAME                       the call is ending, and has used these, in this order
//	          entry=TEXT CACHE NAME         ... and the bytes of these follow the message
type profile struct {
	dir string

	mu sync.Mutex
	// file is nil until there is an entry. It is only appended to, so workers can go on reading what they were told of.
	file    *os.File
	size    int64
	entries map[string]*entry
	// calls counts the reports.
	calls int
	// workers holds a channel for each worker, on which it is told that the profile has changed.
	workers  map[chan struct{}]bool
	lastUsed time.Time
}

type entry struct {
	name                        string
	offset, textSize, cacheSize int64
	// call is the last one that used it, and place how many entries that had used before.
	call, place int
}

const (
	// maxProfiles and maxProfileSize bound the space on disk. A profile that is full starts afresh.
	maxProfiles    = 32
	maxProfileSize = 128 << 20
	maxEntries     = 20000
	// keptCalls is for how many calls an entry is kept that none of them has used.
	keptCalls = 32
)

// profiles holds the profiles of a server.
type profiles struct {
	dir string

	mu    sync.Mutex
	byKey map[warm.Key]*profile
}

// of returns the profile for the workers that have a key, and whose Node is in a state. The least recently used may go for it.
func (all *profiles) of(workers warm.Key, nodeState string) *profile {
	all.mu.Lock()
	defer all.mu.Unlock()
	key := warm.KeyOf([]string{string(workers[:]), nodeState})
	if all.byKey == nil {
		all.byKey = map[warm.Key]*profile{}
	}
	if all.byKey[key] == nil {
		if len(all.byKey) >= maxProfiles {
			// Its file is closed when its last worker has gone, and it is collected.
			delete(all.byKey, slices.MinFunc(slices.Collect(maps.Keys(all.byKey)), func(a, b warm.Key) int {
				return all.byKey[a].lastUsed.Compare(all.byKey[b].lastUsed)
			}))
		}
		all.byKey[key] = &profile{dir: all.dir, entries: map[string]*entry{}, workers: map[chan struct{}]bool{}}
	}
	all.byKey[key].lastUsed = time.Now()
	return all.byKey[key]
}

// attend talks to a worker on a socket, which it takes over, until that worker has reported or has gone.
func (p *profile) attend(socket *os.File) error {
	defer socket.Close()
	conn, err := net.FileConn(socket)
	if err != nil {
		return err
	}
	changed := make(chan struct{}, 1)
	changed <- struct{}{}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.workers[changed] = true
	go func() {
		for range changed {
			p.describe(conn.(*net.UnixConn))
		}
	}()
	go func() {
		defer conn.Close()
		from := bufio.NewReaderSize(conn, 64<<10)
		report, err := warm.Receive(from)
		var added []*entry
		var file *os.File
		if err == nil {
			added, file, err = p.store(report["entry"], from)
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.workers, changed)
		close(changed)
		if err == nil && (file == p.file || added == nil) {
			p.takeIn(report, added)
		}
	}()
	return nil
}

// describe sends a worker the profile. One that has begun its call does not read it, so this may wait until that has ended.
func (p *profile) describe(conn *net.UnixConn) {
	p.mu.Lock()
	m, file := warm.Message{}, p.file
	for _, e := range slices.SortedFunc(maps.Values(p.entries), func(a, b *entry) int { return cmp.Or(b.call-a.call, a.place-b.place) }) {
		m["entry"] = append(m["entry"], fmt.Sprint(e.offset, e.textSize, e.cacheSize, " ", e.name))
	}
	// Different calls run different functions. To add them costs a call some time, so it is done ever more rarely.
	if slices.Contains([]int{4, 16, 64, 256}, p.calls) {
		m["renew"] = []string{""}
	}
	p.mu.Unlock()
	var attached []*os.File
	if file != nil {
		if readOnly, err := os.Open(procfs.Self.DescriptorPath(int(file.Fd()))); err == nil {
			defer readOnly.Close()
			attached = append(attached, readOnly)
		}
	}
	_ = warm.Send(conn, m, attached...) // It fails only if the worker has gone.
}

// store appends to the profile's file the bytes that follow a report. It returns their entries, and that file.
func (p *profile) store(described []string, from io.Reader) (added []*entry, file *os.File, err error) {
	var size int64
	for _, text := range described {
		e := &entry{offset: size}
		words := strings.SplitN(text, " ", 3)
		if _, err := fmt.Sscan(text, &e.textSize, &e.cacheSize); err != nil || len(words) < 3 || min(e.textSize, e.cacheSize) < 0 {
			return nil, nil, errors.New("the report is malformed")
		}
		if size += min(e.textSize, maxProfileSize) + min(e.cacheSize, maxProfileSize); size >= maxProfileSize {
			return nil, nil, errors.New("the report is too large")
		}
		e.name, added = words[2], append(added, e)
	}
	if added == nil {
		return nil, nil, nil
	}
	file, start, err := p.reserve(size)
	if err == nil {
		_, err = io.CopyN(io.NewOffsetWriter(file, start), from, size)
	}
	for _, e := range added {
		e.offset += start
	}
	return added, file, err
}

// reserve returns the file, and the place in it for some more bytes.
func (p *profile) reserve(size int64) (file *os.File, start int64, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.file == nil || p.size+size > maxProfileSize || len(p.entries) > maxEntries {
		if file, err = os.CreateTemp(p.dir, "node.js-profile-"); err != nil {
			return nil, 0, err
		}
		_ = os.Remove(file.Name()) // or else a sweep does
		// A report may still be going into the old file, which is closed when it is collected.
		p.file, p.size, p.entries = file, 0, map[string]*entry{}
	}
	p.size += size
	return p.file, p.size - size, nil
}

// takeIn makes a report part of the profile, and tells the workers if that gives them more to prepare. The caller holds the lock.
func (p *profile) takeIn(report warm.Message, added []*entry) {
	p.calls++
	for _, e := range added {
		p.entries[e.name] = e
	}
	for place, name := range report["used"] {
		if e := p.entries[name]; e != nil {
			e.call, e.place = p.calls, place
		}
	}
	maps.DeleteFunc(p.entries, func(_ string, e *entry) bool { return e.call+keptCalls < p.calls })
	if added == nil {
		return
	}
	for changed := range p.workers {
		select {
		case changed <- struct{}{}:
		default:
		}
	}
}
