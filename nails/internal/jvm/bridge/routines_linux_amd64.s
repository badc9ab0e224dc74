#include "textflag.h"

// These routines never run in this process: Library copies them into a library for the JVM.
// They follow the C calling convention and refer to nothing outside themselves.

// long call(JNIEnv *, jclass, long (*function)(), a, b, c, d, e, f) { return function(a, b, c, d, e, f); }
TEXT call<>(SB), NOSPLIT|NOFRAME, $0
	MOVQ DX, R11
	MOVQ CX, DI
	MOVQ R8, SI
	MOVQ R9, DX
	MOVQ 8(SP), CX
	MOVQ 16(SP), R8
	MOVQ 24(SP), R9
	XORL AX, AX // a variadic function gets no vector arguments
	JMP  R11

// long jni(JNIEnv *env, jclass, int slot, a, b, c, d) { return (*env)[slot](env, a, b, c, d); }
TEXT jni<>(SB), NOSPLIT|NOFRAME, $0
	MOVQ (DI), R11
	MOVL DX, DX
	MOVQ (R11)(DX*8), R11
	MOVQ CX, SI
	MOVQ R8, DX
	MOVQ R9, CX
	MOVQ 8(SP), R8
	XORL AX, AX
	JMP  R11

// long apply(JNIEnv *env, jclass, long (*function)(), a, b, c) { return function(env, a, b, c); }
TEXT apply<>(SB), NOSPLIT|NOFRAME, $0
	MOVQ DX, R11
	MOVQ CX, SI
	MOVQ R8, DX
	MOVQ R9, CX
	JMP  R11

// long upcall(...) calls a method of a Java object. Upcall.java copies it, and puts its data 256 bytes from its start:
// which of the arguments is the JNIEnv, the object, the method, the offset of a JNI function, and the original.
//
//	long result = (*env)->ExceptionCheck(env) ? 0 : (*env)->function(env, object, method, the arguments after env);
//	return result || !original || the method has thrown ? result : original(...);
TEXT upcall<>(SB), NOSPLIT|NOFRAME, $0
	BYTE  $0x4c; BYTE $0x8d; BYTE $0x1d; LONG $249 // LEAQ 249(IP), R11
	PUSHQ BX
	PUSHQ R12
	PUSHQ R12

	// Twelve arguments make an array: six from the stack, and six from registers.
	PUSHQ 72(SP)
	PUSHQ 72(SP)
	PUSHQ 72(SP)
	PUSHQ 72(SP)
	PUSHQ 72(SP)
	PUSHQ 72(SP)
	PUSHQ R9
	PUSHQ R8
	PUSHQ CX
	PUSHQ DX
	PUSHQ SI
	PUSHQ DI
	MOVQ  R11, BX
	MOVQ  SP, R12
	ADDQ  (BX), R12

	MOVQ  (R12), DI
	MOVQ  (DI), AX
	MOVQ  1824(AX), AX // ExceptionCheck
	CALL  AX
	TESTB AX, AX
	JNE   original
	MOVQ  (R12), DI
	MOVQ  8(BX), SI
	MOVQ  16(BX), DX
	LEAQ  8(R12), CX
	MOVQ  (DI), AX
	ADDQ  24(BX), AX
	MOVQ  (AX), AX
	CALL  AX
	XORL  R11, R11
	TESTQ AX, AX
	JNE   leave
	MOVQ  (R12), DI
	MOVQ  (DI), AX
	MOVQ  1824(AX), AX
	CALL  AX
	XORL  R11, R11
	TESTB AX, AX
	JNE   none

original:
	MOVQ 32(BX), R11

none:
	XORL AX, AX

leave:
	POPQ  DI
	POPQ  SI
	POPQ  DX
	POPQ  CX
	POPQ  R8
	POPQ  R9
	ADJSP $-56
	POPQ  R12
	POPQ  BX
	TESTQ R11, R11
	JEQ   2(PC)
	JMP   R11
	RET

// long fence(int, siginfo_t *info) installs the seccomp program in info->si_value for this thread.
// It returns the result, and stores that less one, which is never zero, in the word after the program.
TEXT fence<>(SB), NOSPLIT|NOFRAME, $0
	MOVQ 24(SI), R9
	MOVL $38, DI  // PR_SET_NO_NEW_PRIVS
	MOVL $1, SI
	XORL DX, DX
	XORL R10, R10
	XORL R8, R8
	MOVL $157, AX // prctl
	SYSCALL
	MOVL $22, DI  // PR_SET_SECCOMP
	MOVL $2, SI   // SECCOMP_MODE_FILTER
	MOVQ R9, DX
	MOVL $157, AX
	SYSCALL
	LEAQ -1(AX), CX
	MOVQ CX, 16(R9)
	RET

// func routines() (call, jni, apply, upcall, fence *[routineSize]byte)
TEXT ·routines(SB), NOSPLIT, $0-40
	LEAQ call<>(SB), AX
	MOVQ AX, call+0(FP)
	LEAQ jni<>(SB), AX
	MOVQ AX, jni+8(FP)
	LEAQ apply<>(SB), AX
	MOVQ AX, apply+16(FP)
	LEAQ upcall<>(SB), AX
	MOVQ AX, upcall+24(FP)
	LEAQ fence<>(SB), AX
	MOVQ AX, fence+32(FP)
	RET
