"""Keeps the interpreter's heap in huge pages, where the kernel offers them.

After a fork, the first write to each page is a fault, and reference counts make nearly every use a write.
A huge page is copied whole in the time of a few dozen such faults, and costs one fault when it is new.
Only speed depends on any of this. It exists for amd64 alone, since an allocator has to be machine code.
"""
from __future__ import annotations

import os
import sys

from host.system import libc, memory, process
from host.system.libc import call, call_for_address, set_word, word
from host.system.memory import PAGE, READ, WRITE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

_HUGE = 2 << 20
_ARENA = 1 << (20 if sys.version_info >= (3, 10) else 18)  # what the allocator of small objects asks for
_LARGEST_OBJECT = 512  # that it serves
_FOR_ARENAS, _FOR_MALLOC = 128 << 20, 30 << 20
_MADV_HUGEPAGE, _MADV_COLLAPSE = 14, 25
_RLIMIT_DATA, _RLIMIT_AS = 2, 9
_IF_FREE = 0x100022  # MAP_FIXED_NOREPLACE, private and anonymous

# Both functions get these words in rdi. After them comes a bit for each arena that is in use.
_START, _SIZE, _UNIT, _REAL_ALLOCATE, _REAL_FREE, _USED = range(0, 48, 8)
_ALLOCATE = (
    "483b7710"      # cmp rsi, [unit]
    "751d"          # jne other
    "31c031c9"      # xor eax, eax; xor ecx, ecx
    "483b4708"      # next: cmp rax, [size]
    "7313"          # jae other
    "f0480fab4f28"  # lock bts [used], rcx
    "7307"          # jnc found
    "4801f0ffc1"    # add rax, rsi; inc ecx
    "ebeb"          # jmp next
    "480307c3"      # found: add rax, [start]; ret
    "ff6718"        # other: jmp [real_allocate]
)
_FREE = (
    "4889f0482b07"  # mov rax, rsi; sub rax, [start]
    "483b4708"      # cmp rax, [size]
    "730d"          # jae other
    "31d248f77710"  # xor edx, edx; div qword [unit]
    "f0480fb34728"  # lock btr [used], rax
    "c3"            # ret
    "ff6720"        # other: jmp [real_free]
)


def _read(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.read()


def _is_wanted() -> bool:
    """Memory that is set aside counts towards the caller's limits and the system's, even unused."""
    return (process.CAN_SNAPSHOT and libc.MACHINE == "x86_64"
            and all(process.limits(each)[0] == 2**64 - 1 for each in (_RLIMIT_DATA, _RLIMIT_AS))
            and not _read("/proc/sys/vm/overcommit_memory").startswith(b"2")
            and b"[never]" not in _read("/sys/kernel/mm/transparent_hugepage/enabled"))


def _round_up(address: int) -> int:
    return address + _HUGE - 1 & -_HUGE


def _heap_start() -> int:
    return int(_read("/proc/self/stat").rpartition(b")")[2].split()[44])


class Heap:
    def __init__(self) -> None:
        self.state = 0  # the address of the words above
        self.malloc_start = self.malloc_end = 0
        self.filling: tuple[object, ...] = ()

    def install(self) -> None:
        """Replaces the allocator of arenas and grows the heap of malloc, where that can be done."""
        # A user who tunes or replaces malloc gets it as it is.
        tuned = any(name.startswith(("MALLOC_", "GLIBC_", "LD_PRELOAD")) for name in os.environ)
        try:
            if _is_wanted():
                self.take_arenas()
                if libc.has_glibc() and not tuned:
                    self.grow_malloc()
                self.unshare()
                self.fill_old_arenas()
        except OSError:
            pass

    def take_arenas(self) -> None:
        code = memory.map_memory(2 * PAGE)
        state, allocator = code + PAGE, code + 2 * PAGE - 24
        call("PyObject_GetArenaAllocator", allocator)
        if word(allocator):
            raise OSError("the allocator has a state of its own")
        memory.put_code(code, bytes.fromhex(_ALLOCATE + _FREE))
        start = _round_up(memory.map_memory(_FOR_ARENAS + _HUGE))
        call("madvise", start, _FOR_ARENAS, _MADV_HUGEPAGE)
        for field, value in ((_START, start), (_SIZE, _FOR_ARENAS), (_UNIT, _ARENA),
                             (_REAL_ALLOCATE, word(allocator + 8)), (_REAL_FREE, word(allocator + 16))):
            set_word(state + field, value)
        for at, value in enumerate((state, code, code + len(_ALLOCATE) // 2)):
            set_word(allocator + 8 * at, value)
        call("PyObject_SetArenaAllocator", allocator)
        self.state = state

    def grow_malloc(self) -> None:
        """Once it has unmapped a large block, glibc takes a smaller one from its heap, and keeps the room."""
        for size in _FOR_MALLOC + PAGE, _FOR_MALLOC:
            call("free", call_for_address("malloc", size))
        start, end = _heap_start(), call_for_address("sbrk", 0) & -_HUGE
        if _FOR_MALLOC - _HUGE < end - start < 2 * _FOR_MALLOC:
            # The heap begins anywhere, and a huge page only at a multiple of its size.
            below = start & -_HUGE
            filled = call_for_address("mmap", below, start - below, READ | WRITE, _IF_FREE, -1, 0) == below
            self.malloc_start, self.malloc_end = below if filled else _round_up(start), end
            call("madvise", self.malloc_start, end - self.malloc_start, _MADV_HUGEPAGE)

    def fill_old_arenas(self) -> None:
        """Uses up the room in the arenas of the interpreter's start, whose pages are small."""
        size = _LARGEST_OBJECT - bytes.__basicsize__
        for _ in range(2 * _ARENA // _LARGEST_OBJECT // 32):
            if not word(self.state + _USED):
                self.filling += tuple(map(bytes, [size] * 32)),

    def arenas_end(self) -> int:
        used = int.from_bytes(libc.view(self.state + _USED, _FOR_ARENAS // _ARENA // 8), "little")
        return _round_up(word(self.state + _START) + used.bit_length() * _ARENA)

    def pages(self) -> Iterator[int]:
        """Yields the huge pages that are in use."""
        if self.state:
            yield from range(word(self.state + _START), self.arenas_end(), _HUGE)
        if self.malloc_start:
            end = min(self.malloc_end, call_for_address("sbrk", 0) & -_HUGE)
            yield from filter(memory.is_resident, range(self.malloc_start, end, _HUGE))

    def unshare(self) -> None:
        """Gives this process its own copy after a fork. Kernels before 6.1 refuse, harmlessly."""
        for page in self.pages():
            memory.populate(page, PAGE, True)  # This splits it, and only then is it copied.
            call("madvise", page, _HUGE, _MADV_COLLAPSE)

    def release(self) -> None:
        """Gives back what was set aside and is not in use."""
        if self.state:
            start, size, end = word(self.state + _START), word(self.state + _SIZE), self.arenas_end()
            set_word(self.state + _SIZE, end - start)
            call("munmap", end, start + size - end)
        if self.malloc_start:
            self.malloc_start = 0
            call("malloc_trim", 0)
