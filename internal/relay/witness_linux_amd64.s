#include "textflag.h"

// func cloneSleeper(parent int) int
TEXT ·cloneSleeper(SB), NOSPLIT, $0-16
	MOVQ  parent+0(FP), R9
	MOVL  $0x700, DI // CLONE_VM | CLONE_FS | CLONE_FILES, and no signal when it ends
	XORL  SI, SI
	MOVL  $56, AX    // clone
	SYSCALL
	TESTQ AX, AX
	JZ    child
	MOVQ  AX, ret+8(FP)
	RET

child:
	MOVL $157, AX // prctl
	MOVL $1, DI   // PR_SET_PDEATHSIG
	MOVL $9, SI   // SIGKILL
	SYSCALL
	MOVL $110, AX // getppid
	SYSCALL
	CMPQ AX, R9
	JNE  exit
	MOVL $34, AX  // pause, which only SIGKILL ends
	SYSCALL

exit:
	MOVL $60, AX
	SYSCALL
	JMP  exit
