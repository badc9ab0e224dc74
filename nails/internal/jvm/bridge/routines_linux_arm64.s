#include "textflag.h"

// These routines never run in this process: Library copies them into a library for the JVM.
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

TEXT apply<>(SB), NOSPLIT|NOFRAME, $0
	MOVD R2, R16
	MOVD R3, R1
	MOVD R4, R2
	MOVD R5, R3
	JMP  (R16)

TEXT upcall<>(SB), NOSPLIT|NOFRAME, $0
	WORD $0x10000809 // ADR 256 bytes ahead, R9
	SUB  $128, RSP
	STP  (R29, R30), 96(RSP)
	STP  (R19, R20), 112(RSP)

	// Twelve arguments make an array: eight from registers, and four from the stack.
	STP  (R0, R1), (RSP)
	STP  (R2, R3), 16(RSP)
	STP  (R4, R5), 32(RSP)
	STP  (R6, R7), 48(RSP)
	LDP  128(RSP), (R0, R1)
	STP  (R0, R1), 64(RSP)
	LDP  144(RSP), (R0, R1)
	STP  (R0, R1), 80(RSP)
	MOVD R9, R19
	MOVD RSP, R20
	MOVD (R19), R0
	ADD  R0, R20

	MOVD (R20), R0
	MOVD (R0), R16
	MOVD 1824(R16), R16 // ExceptionCheck
	CALL (R16)
	TST  $0xff, R0
	BNE  original
	MOVD (R20), R0
	LDP  8(R19), (R1, R2)
	ADD  $8, R20, R3
	MOVD (R0), R16
	MOVD 24(R19), R17
	MOVD (R16)(R17), R16
	CALL (R16)
	MOVD ZR, R16
	CBNZ R0, leave
	MOVD (R20), R0
	MOVD (R0), R16
	MOVD 1824(R16), R16
	CALL (R16)
	MOVD ZR, R16
	TST  $0xff, R0
	BNE  none

original:
	MOVD 32(R19), R16

none:
	MOVD ZR, R0
	CBZ  R16, leave
	LDP  (RSP), (R0, R1)
	LDP  16(RSP), (R2, R3)
	LDP  32(RSP), (R4, R5)
	LDP  48(RSP), (R6, R7)

leave:
	LDP 96(RSP), (R29, R30)
	LDP 112(RSP), (R19, R20)
	ADD $128, RSP
	CBZ R16, 2(PC)
	JMP (R16)
	RET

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

// func routines() (call, jni, apply, upcall, fence *[routineSize]byte)
TEXT ·routines(SB), NOSPLIT, $0-40
	MOVD $call<>(SB), R0
	MOVD R0, call+0(FP)
	MOVD $jni<>(SB), R0
	MOVD R0, jni+8(FP)
	MOVD $apply<>(SB), R0
	MOVD R0, apply+16(FP)
	MOVD $upcall<>(SB), R0
	MOVD R0, upcall+24(FP)
	MOVD $fence<>(SB), R0
	MOVD R0, fence+32(FP)
	RET
