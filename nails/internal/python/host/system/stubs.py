"""The journal's machine code, and the layout of the memory that it works in.

Each diverted function has a stub and, DISTANCE bytes before that, a slot of two words: the function's real
address, and where to enter the shared code. All stubs are alike, and only pass on the address of their slot.
The shared code appends an entry to the journal, unless that is closed or full or the interpreter itself is
the caller. Then it jumps to the function, with the arguments and the return address as they were.

A forwarder is no part of the journal. It takes the call of a built-in function, and passes it to the bound
method whose address is 64 KiB before it.
"""
from __future__ import annotations

# Offsets from the start of the mapping. Where the rights change, they suit pages of up to 64 KiB.
NEXT, END, OWN_START, OWN_SIZE, SELECTOR, TRAPPED, RAISE = range(0, 56, 8)
SLOTS, SHARED, STUBS, NAMES, ENTRIES = 0x10000, 0x20000, 0x21000, 0x40000, 0x50000
DISTANCE = STUBS - SLOTS
STUB_SIZE, MOST_STUBS = 16, 4096
METHOD_VECTORCALL = 40  # the offset in a bound method

# An entry has the slot's address, which is written last, the return address, four arguments and a string.
ENTRY_SIZE, STRING_OFFSET = 1024, 48

# The ways to enter the shared code. The first two copy the string that is the first or the second argument.
# LOCATE writes no entry. It is for dladdr: asked of a stub, that finds the real function's library, and the
# name that NAMES has for the stub, since the symbol table no longer leads to it.
# PAUSING is PLAIN, but first pauses the watch for raw system calls. The rest do so only if the arguments of
# syscall, sigaction, signal or sigprocmask could block or handle SIGSYS.
FIRST, SECOND, PLAIN, LOCATE, PAUSING, BY_NUMBER, BY_ACTION, BY_SIGNAL, BY_MASK = range(9)


class Code:
    def __init__(self, shared: str, entries: tuple[int, ...], trap: int | None, stub: str,
                 forwarder: str) -> None:
        """trap is the offset in the shared code of the handler that raw_calls.py describes."""
        self.shared, self.entries, self.trap, self.stub = shared, entries, trap, stub
        self.forwarder = forwarder


# r11 has the slot, and r10 the string.
_AMD64 = Code(
    shared=(
        "4989fa"              # first: mov r10, rdi
        "eb08"                # jmp note
        "4989f2"              # second: mov r10, rsi
        "eb03"                # jmp note
        "4531d2"              # plain: xor r10d, r10d
        "50"                  # note: push rax
        "51"                  # push rcx
        "52"                  # push rdx
        "488b542418"          # mov rdx, [rsp+24]
        "4889d0"              # mov rax, rdx
        "482b05f1fffdff"      # sub rax, [own_start]
        "483b05f2fffdff"      # cmp rax, [own_size]
        "7262"                # jb done
        "488b05d1fffdff"      # mov rax, [next]
        "483b05d2fffdff"      # cmp rax, [end]
        "7352"                # jae done
        "b800040000"          # mov eax, 1024
        "f0480fc105bafffdff"  # lock xadd [next], rax
        "483b05bbfffdff"      # cmp rax, [end]
        "733b"                # jae done
        "48895008"            # mov [rax+8], rdx
        "488b1424"            # mov rdx, [rsp]
        "48897810"            # mov [rax+16], rdi
        "48897018"            # mov [rax+24], rsi
        "48895020"            # mov [rax+32], rdx
        "48894828"            # mov [rax+40], rcx
        "31c9"                # xor ecx, ecx
        "884830"              # mov [rax+48], cl
        "4d85d2"              # test r10, r10
        "7416"                # jz ready
        "418a140a"            # copy: mov dl, [r10+rcx]
        "88540830"            # mov [rax+rcx+48], dl
        "ffc1"                # inc ecx
        "81f9d0030000"        # cmp ecx, 976
        "7404"                # je ready
        "84d2"                # test dl, dl
        "75ea"                # jnz copy
        "4c8918"              # ready: mov [rax], r11
        "5a"                  # done: pop rdx
        "59"                  # pop rcx
        "58"                  # pop rax
        "41ff23"              # jmp [r11]
        "c60589fffdff00"      # pausing: mov byte [selector], 0
        "e96effffff"          # jmp plain
        "c6057dfffdff00"      # trap: mov byte [selector], 0
        "837e0802"            # cmp dword [rsi+8], SYS_USER_DISPATCH
        "7406"                # je trapped
        "ff2581fffdff"        # jmp [raise]
        "488b82a8000000"      # trapped: mov rax, [rdx+168], the saved rip
        "4883e802"            # sub rax, 2
        "488982a8000000"      # mov [rdx+168], rax
        "48890560fffdff"      # mov [trapped], rax
        "c3"                  # ret
        "4c8d15300f0000"      # locate: lea r10, [stubs]
        "49f7da"              # neg r10
        "4901fa"              # add r10, rdi
        "4981fa00000100"      # cmp r10, 0x10000
        "7203"                # jb is_stub
        "41ff23"              # jmp [r11]
        "57"                  # is_stub: push rdi
        "56"                  # push rsi
        "50"                  # push rax, which aligns the stack
        "488bbf00f0feff"      # mov rdi, [rdi - DISTANCE]
        "41ff13"              # call [r11]
        "59"                  # pop rcx
        "5e"                  # pop rsi
        "5f"                  # pop rdi
        "488b8f00f00100"      # mov rcx, [rdi + NAMES - STUBS]
        "e308"                # jrcxz located
        "48894e10"            # mov [rsi+16], rcx, the name
        "48897e18"            # mov [rsi+24], rdi, the address
        "c3"                  # located: ret
        "448d57f3"            # by_number: lea r10d, [rdi - SYS_rt_sigaction]
        "4183fa01"            # cmp r10d, SYS_rt_sigprocmask - SYS_rt_sigaction
        "761f"                # jbe pause
        "eb22"                # jmp pass
        "4885f6"              # by_action: test rsi, rsi
        "7406"                # jz by_signal
        "f6460b40"            # test byte [rsi+11], 0x40, the bit of SIGSYS in sa_mask
        "7512"                # jnz pause
        "83ff1f"              # by_signal: cmp edi, SIGSYS
        "740d"                # je pause
        "eb10"                # jmp pass
        "4885f6"              # by_mask: test rsi, rsi
        "740b"                # jz pass
        "f6460340"            # test byte [rsi+3], 0x40, the bit of SIGSYS
        "7405"                # jz pass
        "e95effffff"          # pause: jmp pausing
        "e9d3feffff"          # pass: jmp plain
    ),
    entries=(0, 5, 10, 201, 144, 260, 272, 283, 290),
    trap=156,
    stub=(
        "f30f1efa"            # stub: endbr64
        "4c8d1df5effeff"      # lea r11, [stub - DISTANCE]
        "41ff6308"            # jmp [r11+8]
        "cc"                  # int3
    ),
    forwarder=(
        "f30f1efa"            # forwarder: endbr64
        "488b3df5fffeff"      # mov rdi, [forwarder - 0x10000]
        "ff6728"              # jmp [rdi + METHOD_VECTORCALL]
        "cccc"                # int3
    ),
)

# x16 has the slot, and x17 the string.
_ARM64 = Code(
    shared=(
        "f10300aa"            # first: mov x17, x0
        "04000014"            # b note
        "f10301aa"            # second: mov x17, x1
        "02000014"            # b note
        "110080d2"            # plain: mov x17, #0
        "69ffef10"            # note: adr x9, next
        "2a2d41a9"            # ldp x10, x11, [x9, #16]
        "ca030acb"            # sub x10, x30, x10
        "5f010beb"            # cmp x10, x11
        "83020054"            # b.lo done
        "2b0540f9"            # ldr x11, [x9, #8]
        "2a7d5fc8"            # retry: ldxr x10, [x9]
        "5f010beb"            # cmp x10, x11
        "02020054"            # b.hs done
        "4c011091"            # add x12, x10, #1024
        "2c7d0dc8"            # stxr w13, x12, [x9]
        "6dffff35"            # cbnz w13, retry
        "5e0500f9"            # str x30, [x10, #8]
        "400501a9"            # stp x0, x1, [x10, #16]
        "420d02a9"            # stp x2, x3, [x10, #32]
        "4bc10091"            # add x11, x10, #48
        "7f010039"            # strb wzr, [x11]
        "d10000b4"            # cbz x17, ready
        "2d164038"            # copy: ldrb w13, [x17], #1
        "6d150038"            # strb w13, [x11], #1
        "7f010ceb"            # cmp x11, x12
        "40000054"            # b.eq ready
        "8dffff35"            # cbnz w13, copy
        "50fd9fc8"            # ready: stlr x16, [x10]
        "110240f9"            # done: ldr x17, [x16]
        "20021fd6"            # br x17
        "297c0010"            # locate: adr x9, stubs
        "090009cb"            # sub x9, x0, x9
        "3f4140f1"            # cmp x9, #0x10000
        "62ffff54"            # b.hs done
        "fd7bbea9"            # stp x29, x30, [sp, #-32]!
        "e00701a9"            # stp x0, x1, [sp, #16]
        "004440d1"            # sub x0, x0, DISTANCE
        "000040f9"            # ldr x0, [x0]
        "110240f9"            # ldr x17, [x16]
        "20023fd6"            # blr x17
        "e92b41a9"            # ldp x9, x10, [sp, #16]
        "fd7bc2a8"            # ldp x29, x30, [sp], #32
        "2b7d4091"            # add x11, x9, NAMES - STUBS
        "6b0140f9"            # ldr x11, [x11]
        "4b0000b4"            # cbz x11, located
        "4b2501a9"            # stp x11, x9, [x10, #16], the name and the address
        "c0035fd6"            # located: ret
    ),
    entries=(0, 8, 16, 124, 16, 16, 16, 16, 16),
    trap=None,
    stub=(
        "1080f710"            # stub: adr x16, stub - DISTANCE
        "110640f9"            # ldr x17, [x16, #8]
        "20021fd6"            # br x17
        "1f2003d5"            # nop
    ),
    forwarder=(
        "0000f858"            # forwarder: ldr x0, forwarder - 0x10000
        "111440f9"            # ldr x17, [x0, METHOD_VECTORCALL]
        "20021fd6"            # br x17
        "1f2003d5"            # nop
    ),
)

BY_MACHINE = {"x86_64": _AMD64, "aarch64": _ARM64}
