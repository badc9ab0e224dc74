package notify

import (
	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
)

// A statusCache keeps the status files of the last few callers open, since each new file needs the umask
// that stands there, and to open one costs more than to read it. An open one never comes to mean another thread.
type statusCache struct {
	files [8]struct{ tid, fd int }
	// text is what was read for the call with this id.
	id   uint64
	text procfs.Fields
}

// status returns the start of the caller's status, as far as the size of its table of descriptors. It is empty if the caller is gone.
func (c *Call) status() procfs.Fields {
	s := &c.statuses
	if s.id == c.notice.id {
		return s.text
	}
	var start [512]byte
	slot, size := &s.files[c.TID%len(s.files)], 0
	if slot.tid == c.TID {
		size, _ = unix.Pread(slot.fd, start[:], 0)
	}
	if size <= 0 {
		if slot.tid != 0 {
			unix.Close(slot.fd)
		}
		slot.tid = c.TID
		slot.fd, _ = unix.Open(procfs.Of(c.TID).Path("status"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
		size, _ = unix.Pread(slot.fd, start[:], 0)
	}
	s.id, s.text = c.notice.id, procfs.Fields(start[:max(size, 0)])
	return s.text
}

func (s *statusCache) close() {
	for _, slot := range s.files {
		if slot.tid != 0 {
			unix.Close(slot.fd)
		}
	}
}
