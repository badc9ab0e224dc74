package caller

import (
	"encoding/binary"
	"encoding/hex"
	"syscall"
)

// The resource limits that need a rule of their own, by Linux's numbers.
const (
	limitCPU   = 0
	limitFiles = 7
	limitCount = 16
)

// A Limit is a resource limit.
type Limit struct{ Soft, Hard uint64 }

// Attributes are the parts of a process's context that can be set for a child.
type Attributes struct {
	Limits [limitCount]Limit
	// Policy and Priority are the scheduler's. IOPriority is as ioprio_get(2) returns it.
	Nice, Policy, Priority, IOPriority int64
	Affinity                           [16]uint64
	// Ignored and Blocked have bit n-1 for signal n.
	Ignored, Blocked uint64
}

// OpenFiles returns the soft limit on open files.
func (a Attributes) OpenFiles() uint64 { return a.Limits[limitFiles].Soft }

// LimitsCPU reports whether there is a limit on processor time.
func (a Attributes) LimitsCPU() bool { return a.Limits[limitCPU].Soft != ^uint64(0) }

// Ignores reports whether a signal is ignored.
func (a Attributes) Ignores(sig syscall.Signal) bool { return a.Ignored&(1<<(sig-1)) != 0 }

// ForWorker leaves out what differs between terminals and editors, and is set anew for each call or by the runtime
// itself: the soft limit on open files, and whether SIGPIPE, SIGXFSZ and the C library's own signals are ignored.
func (a Attributes) ForWorker() Attributes {
	a.Limits[limitFiles].Soft = a.Limits[limitFiles].Hard
	const reserved = 1<<(32-1) | 1<<(33-1) // glibc's posix_spawn ignores them, as under make
	a.Ignored &^= 1<<(syscall.SIGPIPE-1) | 1<<(syscall.SIGXFSZ-1) | reserved
	return a
}

// The scheduling policies and the I/O class that the rules below name.
const (
	policyOther = 0
	policyBatch = 3
	policyIdle  = 5
	ioRealTime  = 1
	ioClassBit  = 13
)

// ceiling keeps what a process cannot take back without privileges.
func (a Attributes) ceiling() (c Attributes) {
	for i, limit := range a.Limits {
		c.Limits[i].Hard = limit.Hard
	}
	c.Nice = a.Nice
	if a.Policy != policyBatch {
		c.Policy, c.Priority = a.Policy, a.Priority
	}
	if a.IOPriority>>ioClassBit == ioRealTime {
		c.IOPriority = a.IOPriority
	}
	return c
}

// Covers reports whether a process with these attributes can give a child the others, without privileges.
func (a Attributes) Covers(other Attributes) bool {
	have, want := a.ceiling(), other.ceiling()
	for i := range have.Limits {
		if want.Limits[i].Hard > have.Limits[i].Hard {
			return false
		}
	}
	samePolicy := want.Policy == have.Policy && want.Priority == have.Priority
	return want.Nice >= have.Nice && (want.IOPriority == 0 || want.IOPriority == have.IOPriority) &&
		(samePolicy || want.Policy == policyIdle || want.Policy == policyOther && have.Policy != policyIdle)
}

// String returns the form that [ParseAttributes] reads.
func (a Attributes) String() string {
	data, _ := binary.Append(nil, binary.BigEndian, a)
	return hex.EncodeToString(data)
}

// ParseAttributes is the reverse of String.
func ParseAttributes(text string) (a Attributes, err error) {
	data, err := hex.DecodeString(text)
	if err == nil {
		_, err = binary.Decode(data, binary.BigEndian, &a)
	}
	return a, err
}
