#include "textflag.h"

// void note(int number) { seen[number] = 1; write(caughtFD, &number, 1); }
TEXT note<>(SB), NOSPLIT|NOFRAME, $0
	LEAQ ·seen(SB), AX
	MOVB $1, (AX)(DI*1)
	MOVQ DI, -8(SP)
	MOVQ ·caughtFD(SB), DI
	LEAQ -8(SP), SI
	MOVL $1, DX
	MOVL $1, AX // write
	SYSCALL
	RET

// func handler() uintptr
TEXT ·handler(SB), NOSPLIT, $0-8
	LEAQ note<>(SB), AX
	MOVQ AX, ret+0(FP)
	RET

TEXT resume<>(SB), NOSPLIT|NOFRAME, $0
	MOVL $15, AX // rt_sigreturn
	SYSCALL
	INT  $3

// func restorer() uintptr
TEXT ·restorer(SB), NOSPLIT, $0-8
	LEAQ resume<>(SB), AX
	MOVQ AX, ret+0(FP)
	RET

// int refuse(int number) { return keptFromRuntime[number] ? 0 : EINVAL; }
TEXT refuse<>(SB), NOSPLIT|NOFRAME, $0
	LEAQ    ·keptFromRuntime(SB), AX
	MOVBLZX (AX)(DI*1), AX
	XORL    $1, AX
	IMULL   $22, AX
	RET

// func sigactionFilter() uintptr
TEXT ·sigactionFilter(SB), NOSPLIT, $0-8
	LEAQ refuse<>(SB), AX
	MOVQ AX, ret+0(FP)
	RET
