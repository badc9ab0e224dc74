package sandbox

import (
	"encoding/binary"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/internal/ngtest"
	"nailgun/internal/pathname"
)

// The address that is checked must be the one that the kernel's own layouts give.
func FuzzSocketAddress(f *testing.F) {
	f.Add([]byte("\x02\x00\x08\x41\x7f\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00"))
	f.Add([]byte("\x0a\x00\x08\x41" + strings.Repeat("\x00", 14) + "\xff\xff\x7f\x00\x00\x01\x00\x00\x00\x00"))
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, address []byte) {
		got := parseAddress(address)
		var four unix.RawSockaddrInet4
		var six unix.RawSockaddrInet6
		if _, err := binary.Decode(address, binary.BigEndian, &four); err != nil {
			return
		}
		var want netip.Addr
		switch _, short := binary.Decode(address, binary.BigEndian, &six); binary.NativeEndian.Uint16(address) {
		case unix.AF_INET:
			want = netip.AddrFrom4(four.Addr)
		case unix.AF_INET6:
			if want = netip.AddrFrom16(six.Addr).Unmap(); short != nil {
				want = got.Addr() // The kernel takes one that lacks only its scope.
			}
		}
		if got != netip.AddrPortFrom(want, four.Port) {
			t.Errorf("%x became %v", address, got)
		}
	})
}

// A confined program chooses its own name, which stands before all else in its stat and status.
func FuzzProcessName(f *testing.F) {
	for _, name := range []string{") R 1 1 1 99 1", "\nTgid:\t1\n", "\nNSpid:\t1", "\xff("} {
		f.Add(name)
	}
	pid := os.Getpid()
	terminal, original := controllingTerminal(pid), strings.TrimSuffix(string(readProc("/proc/self/comm")), "\n")
	f.Fuzz(func(t *testing.T, name string) {
		if err := os.WriteFile("/proc/self/comm", []byte(name), 0); err != nil {
			t.Fatal(err)
		}
		defer os.WriteFile("/proc/self/comm", []byte(original), 0) //nolint:errcheck // it has just worked
		status := readProc(procFile(pid, "status"))
		if controllingTerminal(pid) != terminal || status.number("Tgid", 10) != uint64(pid) || status.innermost("NSpid") != pid {
			t.Errorf("the name %q misleads", name)
		}
	})
}

// A program's arguments may name descriptors, and the paths that it is refused become hints.
func FuzzNamesInText(f *testing.F) {
	inherited, err := unix.Dup(2)
	if err != nil {
		f.Fatal(err)
	}
	defer unix.Close(inherited)
	f.Add("--in=/dev/fd/" + strconv.Itoa(inherited) + ",/proc/self/fd/1,/dev/fd/99999999999999999999")
	f.Add(".config/git/tmpX7a9Qz")
	f.Fuzz(func(t *testing.T, text string) {
		for _, fd := range namedDescriptors([]string{text}) {
			if fd < 3 || !strings.Contains(text, strconv.Itoa(fd)) {
				t.Errorf("%q does not name descriptor %d", text, fd)
			}
		}
		const home = "/home/ann"
		path := filepath.Join(home, text)
		if dir := toolDir(path, home); dir != "" && (!pathname.Within(path, dir) || pathname.Within(home, filepath.Clean(dir))) {
			t.Errorf("%q is taken to lie in a tool's directory %q", path, dir)
		}
		if !looksRandom(text + ".123456") {
			t.Errorf("%q hides a process id", text)
		}
	})
}

// The kernel's own listing must give back each id, and no other text may crash the parser.
func FuzzWatchedIDs(f *testing.F) {
	f.Add(uint32(0x1f), "data:")
	f.Fuzz(func(t *testing.T, number uint32, text string) {
		watchedIDs(text)
		watcher, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
		ngtest.Check(t, err)
		defer unix.Close(watcher)
		watched, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
		ngtest.Check(t, err)
		defer unix.Close(watched)
		id := int32(number >> 1)
		ngtest.Check(t, unix.EpollCtl(watcher, unix.EPOLL_CTL_ADD, watched, &unix.EpollEvent{Fd: id}))
		if ids := watchedIDs(string(readProc("/proc/self/fdinfo/" + strconv.Itoa(watcher)))); len(ids) != 1 || !ids[id] {
			t.Errorf("%d became %v", id, ids)
		}
	})
}
