package bridge

import (
	"strings"

	"nailgun/nails/internal/sharedlib"
)

// routineSize is more than the length of any routine in the assembly files. The data of upcall follows it.
const routineSize = 256

// routines returns the machine code of the assembly files.
func routines() (call, jni, apply, upcall, fence *[routineSize]byte)

// Library returns the library, for a host whose classes Native and Jni are in the named Java package.
func Library(javaPackage string) ([]byte, error) {
	prefix := "Java_" + strings.ReplaceAll(javaPackage, ".", "_") + "_"
	call, jni, apply, upcall, fence := routines()
	return sharedlib.Library("libjava.so", []sharedlib.Symbol{
		{Name: prefix + "Native_call", Content: call[:]},
		{Name: prefix + "Jni_value", Content: jni[:]},
		{Name: prefix + "Jni_object", Content: jni[:]},
		{Name: prefix + "Jni_apply", Content: apply[:]},
		{Name: prefix + "Jni_applyForValue", Content: apply[:]},
		{Name: "nailgun_upcall", Content: upcall[:]},
		{Name: "nailgun_fence", Content: fence[:]},
		{Name: "nailgun_filter", Content: fenceFilter()},
	}), nil
}
