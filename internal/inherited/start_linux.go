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
