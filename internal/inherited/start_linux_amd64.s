//go:build !cgo

#include "textflag.h"
#include "go_asm.h"

// The runtime leaves it to the hook to give the first thread its thread-local word.
GLOBL firstThread<>(SB), NOPTR, $16

TEXT nailgun_inherited_hook(SB), NOSPLIT|NOFRAME, $0
	MOVQ DI, firstThread<>(SB) // the first goroutine
	MOVL $158, AX    // arch_prctl
	MOVL $0x1002, DI // ARCH_SET_FS
	LEAQ firstThread<>+8(SB), SI
	SYSCALL

	LEAQ ·atStart(SB), R8
	MOVQ $1, record_seen(R8)
	MOVL $14, AX // rt_sigprocmask
	XORL DI, DI
	XORL SI, SI
	LEAQ record_blocked(R8), DX
	MOVL $8, R10
	SYSCALL

	LEAQ record_actions(R8), DX

action:
	INCL DI
	MOVL $13, AX // rt_sigaction
	SYSCALL
	ADDQ $32, DX
	CMPL DI, $const_lastSignal
	JLT  action

	XORL DI, DI
	MOVL $1, SI // F_GETFD

descriptor:
	MOVL $72, AX // fcntl
	SYSCALL
	MOVQ AX, record_flags(R8)(DI*8)
	INCL DI
	CMPL DI, $3
	JLT  descriptor

	// The runtime keeps argv 32 bytes into its frame.
	MOVQ  40(SP), AX
	PUSHQ AX
	CALL  ·callBeforeRuntime(SB)
	POPQ  AX
	RET
