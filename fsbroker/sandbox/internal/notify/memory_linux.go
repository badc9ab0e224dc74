package notify

import (
	"bytes"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// pageSize divides every size of page, so a read within one never runs into unmapped memory.
	pageSize = 4096
	// shortPath is what the first read of a path asks for. Few are longer.
	shortPath = 256
)

// transfer copies between this process and the caller with process_vm_readv or process_vm_writev.
func (c *Call) transfer(number uintptr, address uint64, data []byte) error {
	if len(data) == 0 {
		return nil
	}
	local := unix.Iovec{Base: &data[0], Len: uint64(len(data))}
	remote := unix.RemoteIovec{Base: uintptr(address), Len: len(data)}
	n, _, errno := unix.Syscall6(number, uintptr(c.TID), uintptr(unsafe.Pointer(&local)), 1, uintptr(unsafe.Pointer(&remote)), 1, 0)
	if errno != 0 {
		return errno
	}
	if int(n) < len(data) {
		return unix.EFAULT
	}
	return nil
}

// Read copies an argument out of the caller. Only the copy is ever looked at, and only
// if the caller is still alive, since its number could otherwise be another process's.
func (c *Call) Read(address uint64, data []byte) error {
	if err := c.transfer(unix.SYS_PROCESS_VM_READV, address, data); err != nil {
		return err
	}
	return c.Pending()
}

// Write copies a result into the caller.
func (c *Call) Write(address uint64, data []byte) error {
	if err := c.Pending(); err != nil {
		return err
	}
	return c.transfer(unix.SYS_PROCESS_VM_WRITEV, address, data)
}

// WriteAnswered copies into a caller that has been answered already. The handler must keep it from ending in another way, as ptrace does.
func (c *Call) WriteAnswered(address uint64, data []byte) error {
	return c.transfer(unix.SYS_PROCESS_VM_WRITEV, address, data)
}

// Text copies a string that ends in a NUL.
func (c *Call) Text(address uint64) (string, error) {
	for have, want := 0, shortPath; have < len(c.buffer); want = len(c.buffer) {
		at := address + uint64(have)
		part := c.buffer[have:min(want, have+int(pageSize-at%pageSize))]
		if err := c.Read(at, part); err != nil {
			return "", err
		}
		if end := bytes.IndexByte(part, 0); end >= 0 {
			return string(c.buffer[:have+end]), nil
		}
		have += len(part)
	}
	return "", unix.ENAMETOOLONG
}

// BytesOf returns the memory of a struct that the kernel defines.
func BytesOf[T any](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}
