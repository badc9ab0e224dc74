// Package addon writes the native addon through which the Node.js host calls C. The addon exports one function:
//
//	call(address, a, b, c, d, e, f): bigint
//
// It calls the C function at an address, or dlsym if that is 0. A number is passed as an integer, a DataView as a
// pointer to its bytes, and any other value as its handle, which is what V8's own functions take. Start at [Library].
package addon
