//go:build !linux

package confine

// AskHint returns "", since only Linux has the sandbox.
func AskHint(int) string { return "" }
