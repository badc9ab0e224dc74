#include "textflag.h"

// These routines never run in this process: Library copies them into a library for Node.js, 256 bytes apart.
// They follow the C calling convention. The addresses of their imports begin 0x10100 bytes from the start of call.

// napi_value register(napi_env env, napi_value exports) returns a function that is carried out by call.
TEXT register<>(SB), NOSPLIT|NOFRAME, $0
	BYTE  $0x48; BYTE $0x8d; BYTE $0x0d; LONG $249 // LEAQ 249(IP), CX
	XORL  SI, SI
	XORL  DX, DX
	XORL  R8, R8
	PUSHQ SI
	MOVQ  SP, R9
	MOVQ  0x10100(CX), AX                          // napi_create_function
	CALL  AX
	POPQ  AX
	RET

// napi_value call(napi_env env, napi_callback_info info) has seven words on its stack, and then their number.
// Each begins as an argument's handle. A conversion that does not fit the value leaves the word as it is.
TEXT call<>(SB), NOSPLIT|NOFRAME, $0
	BYTE  $0x48; BYTE $0x8d; BYTE $0x05; LONG $0x100f9 // LEAQ 0x100f9(IP), AX
	PUSHQ BX
	PUSHQ R12
	PUSHQ R13
	PUSHQ R14
	PUSHQ R15
	ADJSP $64
	MOVQ  AX, BX
	MOVQ  DI, R12
	MOVQ  $7, 56(SP)
	LEAQ  56(SP), DX
	MOVQ  SP, CX
	XORL  R8, R8
	XORL  R9, R9
	MOVQ  8(BX), AX                                    // napi_get_cb_info
	CALL  AX
	MOVQ  SP, R13

convert:
	MOVQ (R13), R14
	MOVQ R12, DI
	MOVQ R14, SI
	MOVQ R13, DX
	MOVQ 16(BX), AX // napi_get_value_int64
	CALL AX
	MOVQ R12, DI
	MOVQ R14, SI
	XORL DX, DX
	MOVQ R13, CX
	XORL R8, R8
	XORL R9, R9
	MOVQ 24(BX), AX // napi_get_dataview_info
	CALL AX
	ADDQ $8, R13
	LEAQ 56(SP), AX
	CMPQ R13, AX
	JNE  convert

	MOVQ    (SP), R11
	TESTQ   R11, R11
	CMOVQEQ 32(BX), R11 // dlsym
	MOVQ    8(SP), DI
	MOVQ    16(SP), SI
	MOVQ    24(SP), DX
	MOVQ    32(SP), CX
	MOVQ    40(SP), R8
	MOVQ    48(SP), R9
	XORL    AX, AX      // a variadic function gets no vector arguments
	CALL    R11

	MOVQ  R12, DI
	MOVQ  AX, SI
	MOVQ  SP, DX
	MOVQ  40(BX), AX // napi_create_bigint_int64
	CALL  AX
	MOVQ  (SP), AX
	ADJSP $-64
	POPQ  R15
	POPQ  R14
	POPQ  R13
	POPQ  R12
	POPQ  BX
	RET

// func routines() (register, call *[routineSize]byte)
TEXT ·routines(SB), NOSPLIT, $0-16
	LEAQ register<>(SB), AX
	MOVQ AX, register+0(FP)
	LEAQ call<>(SB), AX
	MOVQ AX, call+8(FP)
	RET
