package brokered

import (
	"encoding/binary"
	"errors"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/network"
	"nailgun/internal/procfs"
)

// A watcher is an inotify instance of the program's while some path is hidden. Its events would name hidden files,
// so this process has the instance, and the program a socket on which it gets the other events.
type watcher struct {
	mu       sync.Mutex
	instance int              // -1 once the program has closed its socket
	dirs     map[int32]string // the path outside of each watched file
}

// eventRoom is the least room that a reader of events may offer. No packet is larger, since a read would cut it off.
const eventRoom = unix.SizeofInotifyEvent + unix.NAME_MAX + 1

func newWatcher(c *Call) error {
	instance, err := unix.InotifyInit1(c.Int(0) | unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return err
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		unix.Close(instance)
		return err
	}
	w, inode, s := &watcher{instance: instance, dirs: map[int32]string{}}, network.Inode(pair[1]), c.service
	_ = unix.SetNonblock(pair[1], c.Int(0)&unix.IN_NONBLOCK != 0)
	s.watchers.Store(inode, w)
	go func() {
		w.passOn(pair[0], s.Namespace.HiddenAt)
		s.watchers.Delete(inode)
		unix.Close(pair[0])
		w.mu.Lock()
		defer w.mu.Unlock()
		unix.Close(w.instance)
		w.instance = -1
	}()
	return c.Inject(pair[1], c.Int(0)&unix.IN_CLOEXEC != 0)
}

// passOn sends the events that name no hidden file on a socket, until its other end is closed.
func (w *watcher) passOn(socket int, hiddenAt func(dir string) func(name string) bool) {
	events := make([]byte, eventRoom)
	for {
		polled := []unix.PollFd{{Fd: int32(w.instance), Events: unix.POLLIN}, {Fd: int32(socket)}}
		if _, err := unix.Poll(polled, -1); err != nil && !errors.Is(err, unix.EINTR) || polled[1].Revents != 0 {
			return
		}
		size, _ := unix.Read(w.instance, events)
		kept := w.filter(events[:max(size, 0)], hiddenAt)
		for len(kept) > 0 && errors.Is(unix.Send(socket, kept, unix.MSG_NOSIGNAL), unix.EINTR) {
			continue
		}
	}
}

func (w *watcher) filter(events []byte, hiddenAt func(dir string) func(name string) bool) (kept []byte) {
	const maskAt, sizeAt = 4, 12
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(events) > 0 {
		event := events[:unix.SizeofInotifyEvent+binary.NativeEndian.Uint32(events[sizeAt:])]
		events = events[len(event):]
		watch, name := int32(binary.NativeEndian.Uint32(event)), unix.ByteSliceToString(event[unix.SizeofInotifyEvent:])
		if name == "" || !hiddenAt(w.dirs[watch])(name) {
			kept = append(kept, event...)
		}
		if binary.NativeEndian.Uint32(event[maskAt:])&unix.IN_IGNORED != 0 {
			delete(w.dirs, watch)
		}
	}
	return kept
}

// withWatcher uses the instance behind a descriptor of the caller's. Dirs is nil if the program reads its events itself.
func (c *Call) withWatcher(number int, use func(instance int, dirs map[int32]string) error) error {
	return c.WithCopy(number, func(fd int) error {
		found, _ := c.service.watchers.Load(network.Inode(fd))
		w, isFiltered := found.(*watcher)
		if !isFiltered {
			return use(fd, nil)
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		return use(w.instance, w.dirs)
	})
}

func addWatch(c *Call) error {
	mask, flags := uint32(c.Args[2]), 0
	if mask&unix.IN_DONT_FOLLOW != 0 {
		flags = noFollow
	}
	return c.withWatcher(c.Int(3), func(instance int, dirs map[int32]string) error {
		return c.ask(flags, func(fd int) (err error) {
			c.Result, err = unix.InotifyAddWatch(instance, procfs.Self.DescriptorPath(fd), mask&^unix.IN_DONT_FOLLOW)
			if err == nil && dirs != nil {
				dirs[int32(c.Result)] = strings.TrimSuffix(procfs.Self.Link("fd/"+strconv.Itoa(fd)), "/")
			}
			return err
		})
	})
}

func removeWatch(c *Call) error {
	return c.withWatcher(c.Int(0), func(instance int, _ map[int32]string) error {
		_, err := unix.InotifyRmWatch(instance, uint32(c.Args[1]))
		return err
	})
}
