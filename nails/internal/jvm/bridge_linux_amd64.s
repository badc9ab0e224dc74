#include "textflag.h"

// These routines never run in this process: bridge.go copies them into a library for the JVM.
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

// func routines() (call, jni, fence *[routineSize]byte)
TEXT ·routines(SB), NOSPLIT, $0-24
	LEAQ call<>(SB), AX
	MOVQ AX, call+0(FP)
	LEAQ jni<>(SB), AX
	MOVQ AX, jni+8(FP)
	LEAQ fence<>(SB), AX
	MOVQ AX, fence+16(FP)
	RET
