//go:build !linux

package streams

// ioctlBytesWaiting is FIONREAD on macOS and the BSDs.
const ioctlBytesWaiting = 0x4004667f
