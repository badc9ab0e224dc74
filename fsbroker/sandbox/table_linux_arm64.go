package sandbox

import "golang.org/x/sys/unix"

const auditArch = unix.AUDIT_ARCH_AARCH64

// This architecture has only the *at calls.
func legacyCalls() []brokered      { return nil }
func legacyAbsentCalls() []uint32  { return nil }
func legacyOpenCalls() []modeCall  { return nil }
func legacyChmodCalls() []modeCall { return nil }
