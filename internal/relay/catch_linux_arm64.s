#include "textflag.h"

// void note(int number) { seen[number] = 1; write(caughtFD, &number, 1); }
TEXT note<>(SB), NOSPLIT|NOFRAME, $0
	MOVD $·seen(SB), R1
	MOVD $1, R2
	MOVB R2, (R1)(R0)
	MOVD.W R0, -16(RSP)
	MOVD   ·caughtFD(SB), R0
	MOVD   RSP, R1
	MOVD   $1, R2
	MOVD   $64, R8 // write
	SVC
	ADD    $16, RSP
	RET

// func handler() uintptr
TEXT ·handler(SB), NOSPLIT, $0-8
	MOVD $note<>(SB), R0
	MOVD R0, ret+0(FP)
	RET

// func restorer() uintptr
TEXT ·restorer(SB), NOSPLIT, $0-8
	MOVD ZR, ret+0(FP)
	RET

// int refuse(int number) { return keptFromRuntime[number] ? 0 : EINVAL; }
TEXT refuse<>(SB), NOSPLIT|NOFRAME, $0
	MOVD  $·keptFromRuntime(SB), R1
	MOVBU (R1)(R0), R1
	MOVD  $22, R0
	CBZ   R1, 2(PC)
	MOVD  ZR, R0
	RET

// func sigactionFilter() uintptr
TEXT ·sigactionFilter(SB), NOSPLIT, $0-8
	MOVD $refuse<>(SB), R0
	MOVD R0, ret+0(FP)
	RET
