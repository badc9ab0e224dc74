#include "textflag.h"

// func cloneSleeper(parent int) int
TEXT ·cloneSleeper(SB), NOSPLIT, $0-16
	MOVD parent+0(FP), R9
	MOVD $0x700, R0 // CLONE_VM | CLONE_FS | CLONE_FILES, and no signal when it ends
	MOVD $0, R1
	MOVD $220, R8   // clone
	SVC
	CBZ  R0, child
	MOVD R0, ret+8(FP)
	RET

child:
	MOVD $167, R8 // prctl
	MOVD $1, R0   // PR_SET_PDEATHSIG
	MOVD $9, R1   // SIGKILL
	SVC
	MOVD $173, R8 // getppid
	SVC
	CMP  R0, R9
	BNE  exit
	MOVD $73, R8  // ppoll on nothing, which only SIGKILL ends
	MOVD $0, R0
	MOVD $0, R1
	MOVD $0, R2
	MOVD $0, R3
	SVC

exit:
	MOVD $93, R8
	SVC
	B    exit
