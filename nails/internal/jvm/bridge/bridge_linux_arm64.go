package bridge

// olderCalls are the harmless system calls that only this architecture has.
func olderCalls() []uint32 { return nil }
