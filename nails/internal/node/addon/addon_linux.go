package addon

import (
	"slices"

	"nailgun/nails/internal/sharedlib"
)

// routineSize is more than the length of any routine in the assembly files, which count on this number.
const routineSize = 256

// routines returns the machine code of the assembly files.
func routines() (register, call *[routineSize]byte)

// Library returns the addon.
func Library() ([]byte, error) {
	register, call := routines()
	return sharedlib.Library("", []sharedlib.Symbol{{
		Name: "napi_register_module_v1", Content: slices.Concat(register[:], call[:]),
		// The routines know these by their places.
		Imports: []string{"napi_create_function", "napi_get_cb_info", "napi_get_value_int64", "napi_get_dataview_info", "dlsym", "napi_create_bigint_int64"},
	}}), nil
}
