// Package slow decides which tests -short leaves out. Tests use it through
// ngtest, except those inside a package that ngtest itself imports.
package slow

import (
	"runtime/debug"
	"slices"
	"testing"
)

// Raced reports whether the race detector is on.
func Raced() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// SkipIfShort skips a test under -short, unless the race detector is on.
func SkipIfShort(t testing.TB) {
	t.Helper()
	if testing.Short() && !Raced() {
		t.Skip("too slow for -short")
	}
}
