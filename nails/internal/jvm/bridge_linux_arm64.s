#include "textflag.h"

// These routines never run in this process: bridge.go copies them into a library for the JVM.
// bridge_linux_amd64.s says what each does.

TEXT call<>(SB), NOSPLIT|NOFRAME, $0
	MOVD R2, R16
	MOVD R3, R0
	MOVD R4, R1
	MOVD R5, R2
	MOVD R6, R3
	MOVD R7, R4
	MOVD (RSP), R5
	JMP  (R16)

TEXT jni<>(SB), NOSPLIT|NOFRAME, $0
	MOVD  (R0), R16
	MOVWU R2, R2
	MOVD  (R16)(R2<<3), R16
	MOVD  R3, R1
	MOVD  R4, R2
	MOVD  R5, R3
	MOVD  R6, R4
	JMP   (R16)

TEXT fence<>(SB), NOSPLIT|NOFRAME, $0
	MOVD 24(R1), R9
	MOVD $38, R0  // PR_SET_NO_NEW_PRIVS
	MOVD $1, R1
	MOVD ZR, R2
	MOVD ZR, R3
	MOVD ZR, R4
	MOVD $167, R8 // prctl
	SVC
	MOVD $22, R0  // PR_SET_SECCOMP
	MOVD $2, R1   // SECCOMP_MODE_FILTER
	MOVD R9, R2
	SVC
	SUB  $1, R0, R1
	MOVD R1, 16(R9)
	RET

// func routines() (call, jni, fence *[routineSize]byte)
TEXT ·routines(SB), NOSPLIT, $0-24
	MOVD $call<>(SB), R0
	MOVD R0, call+0(FP)
	MOVD $jni<>(SB), R0
	MOVD R0, jni+8(FP)
	MOVD $fence<>(SB), R0
	MOVD R0, fence+16(FP)
	RET
