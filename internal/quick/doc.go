// Package quick makes ng's usual call before Go's runtime starts, since that start costs more than all the rest of a short call.
//
// It knows one case: the user's own server runs this very binary, and the command line has no option of ng's. It sends the
// request that package client would send, and exits if the call ends plainly and soon. At anything else it returns, the
// runtime starts, and package client goes on with the same call. No byte of the answer has been taken from the socket by then.
//
// Nothing in [Call] may allocate, start a goroutine, use a map, defer, or read a variable that an init function sets.
// It runs on the first thread's own stack. Start there; [Begun] is the other end of the hand-over.
package quick
