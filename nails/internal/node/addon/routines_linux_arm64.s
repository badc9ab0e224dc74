#include "textflag.h"

// These routines never run in this process: Library copies them into a library for Node.js.
// routines_linux_amd64.s says what each does.

TEXT register<>(SB), NOSPLIT|NOFRAME, $0
	WORD $0x10000803 // ADR 256 bytes ahead, R3
	WORD $0x10080fe9 // ADR 0x101fc bytes ahead, R9
	SUB  $32, RSP
	STP  (R29, R30), 16(RSP)
	MOVD ZR, R1
	MOVD ZR, R2
	MOVD ZR, R4
	MOVD RSP, R5
	MOVD (R9), R16   // napi_create_function
	CALL (R16)
	MOVD (RSP), R0
	LDP  16(RSP), (R29, R30)
	ADD  $32, RSP
	RET

TEXT call<>(SB), NOSPLIT|NOFRAME, $0
	WORD $0x10080809 // ADR 0x10100 bytes ahead, R9
	SUB  $112, RSP
	STP  (R29, R30), 64(RSP)
	STP  (R19, R20), 80(RSP)
	STP  (R21, R22), 96(RSP)
	MOVD R9, R19
	MOVD R0, R20
	MOVD $7, R2
	MOVD R2, 56(RSP)
	ADD  $56, RSP, R2
	MOVD RSP, R3
	MOVD ZR, R4
	MOVD ZR, R5
	MOVD 8(R19), R16 // napi_get_cb_info
	CALL (R16)
	MOVD RSP, R21

convert:
	MOVD (R21), R22
	MOVD R20, R0
	MOVD R22, R1
	MOVD R21, R2
	MOVD 16(R19), R16 // napi_get_value_int64
	CALL (R16)
	MOVD R20, R0
	MOVD R22, R1
	MOVD ZR, R2
	MOVD R21, R3
	MOVD ZR, R4
	MOVD ZR, R5
	MOVD 24(R19), R16 // napi_get_dataview_info
	CALL (R16)
	ADD  $8, R21
	ADD  $56, RSP, R0
	CMP  R0, R21
	BNE  convert

	LDP  (RSP), (R16, R0)
	LDP  16(RSP), (R1, R2)
	LDP  32(RSP), (R3, R4)
	MOVD 48(RSP), R5
	CBNZ R16, 2(PC)
	MOVD 32(R19), R16 // dlsym
	CALL (R16)

	MOVD R0, R1
	MOVD R20, R0
	MOVD RSP, R2
	MOVD 40(R19), R16 // napi_create_bigint_int64
	CALL (R16)
	MOVD (RSP), R0
	LDP  64(RSP), (R29, R30)
	LDP  80(RSP), (R19, R20)
	LDP  96(RSP), (R21, R22)
	ADD  $112, RSP
	RET

// func routines() (register, call *[routineSize]byte)
TEXT ·routines(SB), NOSPLIT, $0-16
	MOVD $register<>(SB), R0
	MOVD R0, register+0(FP)
	MOVD $call<>(SB), R0
	MOVD R0, call+8(FP)
	RET
