package fdpass

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func connect(t *testing.T) (sending *os.File, sender, receiver syscall.RawConn) {
	ours, theirs, err := Pair()
	if err != nil || AskForSenders(int(ours.Fd())) != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = ours.Close(), theirs.Close() })
	return theirs, must(theirs.SyscallConn()), must(ours.SyscallConn())
}

func TestDescriptorsComeOnceWithTheFirstBytes(t *testing.T) {
	sending, sender, receiver := connect(t)
	data := bytes.Repeat([]byte("more than a socket holds"), 100_000)
	go func() {
		must(Send(sender, data, slices.Repeat([]int{2}, MaxFDs)...))
		_ = sending.Close()
	}()
	var all []byte
	for into := make([]byte, 1<<16); ; {
		got, err := Await(receiver, into, MaxFDs)
		if errors.Is(err, io.EOF) {
			break
		}
		want := 0
		if all == nil {
			want = MaxFDs
		}
		if err != nil || len(got.FDs) != want || got.Lost || got.Sender != os.Getpid() {
			t.Fatalf("after %d bytes: %+v, %v", len(all), got, err)
		}
		for _, fd := range got.FDs {
			if must(unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)) != unix.FD_CLOEXEC {
				t.Errorf("a child would inherit descriptor %d", fd)
			}
			unix.Close(fd)
		}
		all = append(all, into[:got.Size]...)
	}
	if !bytes.Equal(all, data) {
		t.Errorf("%d of %d bytes came", len(all), len(data))
	}
}

func TestSurplusDescriptorsAreAllClosed(t *testing.T) {
	for _, count := range []int{4, 5, 100} {
		_, sender, receiver := connect(t)
		before := len(must(procfs.Self.Descriptors()))
		must(Send(sender, []byte("x"), slices.Repeat([]int{2}, count)...))
		got := must(Await(receiver, make([]byte, 1), 3))
		if after := len(must(procfs.Self.Descriptors())); !got.Lost || got.FDs != nil || got.Size != 1 || after != before {
			t.Errorf("%d descriptors give %+v, and %d stay open", count, got, after-before)
		}
	}
}
