//go:build !cgo

#include "textflag.h"
#include "go_asm.h"

TEXT nailgun_inherited_hook(SB), NOSPLIT|NOFRAME, $0
	MOVD $·atStart(SB), R9
	MOVD $1, R10
	MOVD R10, record_seen(R9)
	MOVD $135, R8 // rt_sigprocmask
	MOVD $0, R0
	MOVD $0, R1
	ADD  $record_blocked, R9, R2
	MOVD $8, R3
	SVC

	MOVD $134, R8 // rt_sigaction
	ADD  $record_actions, R9, R2

action:
	MOVD R10, R0
	SVC
	ADD  $32, R2
	ADD  $1, R10
	CMP  $const_lastSignal, R10
	BLE  action

	MOVD $25, R8 // fcntl
	MOVD $1, R1  // F_GETFD
	MOVD $0, R10
	ADD  $record_flags, R9, R11

descriptor:
	MOVD   R10, R0
	SVC
	MOVD.P R0, 8(R11)
	ADD    $1, R10
	CMP    $3, R10
	BLT    descriptor

	// The runtime keeps argv 16 bytes into its frame, and has made room for 16 more.
	MOVD 32(RSP), R0
	JMP  callWithArgv<>(SB)

TEXT callWithArgv<>(SB), NOSPLIT, $16
	MOVD R0, 8(RSP)
	CALL ·callBeforeRuntime(SB)
	RET
