//go:build !cgo

package inherited

import _ "unsafe" // for linkname

// Go offers no way to learn what its runtime has overwritten. But before anything else the runtime calls
// the function that _cgo_init points to, which is nil without cgo. Here it points to one in the
// assembly files, which fills in atStart with plain system calls.
//
//go:linkname startHook _cgo_init
var startHook = &hookCode

// hookCode is the first byte of that function.
//
//go:linkname hookCode nailgun_inherited_hook
var hookCode byte

// beforeRuntime is nil unless the program's main package gives it a value. The hook then calls it with the arguments as the kernel
// has laid them out. It has a stack and a goroutine to run on, and nothing else of the runtime.
//
//go:linkname beforeRuntime nailgun_before_runtime
var beforeRuntime func(argv **byte)

//nolint:unused // the hook calls it
func callBeforeRuntime(argv **byte) {
	if beforeRuntime != nil {
		beforeRuntime(argv)
	}
}
