//go:build !cgo

package main

import (
	_ "unsafe" // for linkname

	"nailgun/internal/quick"
)

// Only this binary is ng. Another program that uses the packages must not make a call as it starts.
//
//go:linkname beforeRuntime nailgun_before_runtime
var beforeRuntime = quick.Call
