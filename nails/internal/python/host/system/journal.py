"""A journal of the calls that extension modules, and their libraries, make to the C library.

While the journal is open, glibc's symbol table names a stub for each function of interest. A library that
is loaded then is bound to the stub, which notes the call and jumps to the function. The stub is
machine code because it must work in any thread and under any lock. It exists for glibc on amd64.
"""
from __future__ import annotations

import os

from host.system import libc, memory
from host.system.libc import set_word, view, word

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

# Given with a function, these have its stub copy the string that is its first or its second argument.
FIRST, SECOND = 1 << 16, 1 << 17
_PAGE, _ENTRY, _ENTRIES = 4096, 1024, 16384

# The page before the code holds these words. The journal comes after the code.
_NEXT, _END, _OWN_START, _OWN_SIZE, _TARGETS = range(0, 40, 8)
# Each function's stub puts its number in r11 and jumps here. An entry is r11, three arguments and the string.
_NOTE = (
    "4c8b15f9efffff"      # mov r10, [next]
    "4c3b15faefffff"      # cmp r10, [end]
    "736e"                # jae out                the journal is full or closed
    "4c8b1424"            # mov r10, [rsp]
    "4c2b15f5efffff"      # sub r10, [own_start]
    "4c3b15f6efffff"      # cmp r10, [own_size]
    "725a"                # jb out                 the interpreter itself is the caller
    "41ba00040000"        # mov r10d, 1024
    "f04c0fc115cdefffff"  # lock xadd [next], r10
    "4c3b15ceefffff"      # cmp r10, [end]
    "7342"                # jae out
    "4d891a"              # mov [r10], r11
    "49897a08"            # mov [r10+8], rdi
    "49897210"            # mov [r10+16], rsi
    "49895218"            # mov [r10+24], rdx
    "505156"              # push rax; push rcx; push rsi
    "410fbae310"          # bt r11d, 16
    "480f42f7"            # cmovc rsi, rdi
    "41f7c300000300"      # test r11d, FIRST | SECOND
    "741b"                # jz done
    "4885f6"              # test rsi, rsi
    "7416"                # jz done
    "31c9"                # xor ecx, ecx
    "ac"                  # copy: lodsb
    "4188440a20"          # mov [r10+rcx+32], al
    "ffc1"                # inc ecx
    "81f9e0030000"        # cmp ecx, 992
    "7404"                # je done
    "84c0"                # test al, al
    "75ec"                # jnz copy
    "5e5958"              # done: pop rsi; pop rcx; pop rax
    "450fb7db"            # out: movzx r11d, r11w
    "4c8d1597efffff"      # lea r10, [targets]
    "43ff24da"            # jmp [r10+r11*8]
)
_DT_STRTAB, _DT_SYMTAB, _DT_STRSZ = 5, 6, 10
_SYMBOL, _FUNC, _IFUNC = 24, 2, 10


class Journal:
    """Opens the journal for functions, each with FIRST, SECOND or 0. Raises OSError if that is impossible."""

    def __init__(self, functions: dict[str, int]) -> None:
        if libc.MACHINE != "x86_64" or not libc.has_glibc() or os.environb.get(b"LD_PRELOAD"):
            raise OSError("not plain glibc on amd64")
        self.base = memory.map_memory(2 * _PAGE + _ENTRY * _ENTRIES)
        self.names: list[str] = []
        # Addresses in glibc's symbol table, with glibc's own words and with those that name the stubs.
        self.plain: list[tuple[int, int]] = []
        self.diverted: list[tuple[int, int]] = []
        code = bytearray.fromhex(_NOTE)
        for name, symbol, library in self.symbols(functions):
            about, value = word(symbol), word(symbol + 8)
            target = libc.address(name) if about >> 32 & 15 == _IFUNC else library + value
            set_word(self.base + _TARGETS + 8 * len(self.names), target)
            stub = self.base + _PAGE + len(code)
            self.plain += [(symbol, about), (symbol + 8, value)]
            self.diverted.append((symbol, about & ~(15 << 32) | _FUNC << 32))
            self.diverted.append((symbol + 8, (stub - library) % 2**64))
            code += b"\x41\xbb" + (len(self.names) | functions[name]).to_bytes(4, "little")  # mov r11d, n
            code += b"\xe9" + (-len(code) - 5).to_bytes(4, "little", signed=True)  # jmp to the start
            self.names.append(name)
        memory.put_code(self.base + _PAGE, bytes(code))
        own = libc.address("PyImport_ImportModule")
        start, end = next((start, end) for start, end, _, _ in memory.mappings() if start <= own < end)
        set_word(self.base + _OWN_START, start)
        set_word(self.base + _OWN_SIZE, end - start)
        self.first = self.unread = self.base + 2 * _PAGE
        set_word(self.base + _NEXT, self.first)
        set_word(self.base + _END, self.first + _ENTRY * _ENTRIES)
        self.write_table(self.diverted)

    def symbols(self, functions: dict[str, int]) -> Iterator[tuple[str, int, int]]:
        """Yields each version of the functions: its name, its entry in the symbol table, and glibc's base."""
        library, dynamic = next(
            (base, dynamic) for path, base, dynamic in libc.loaded_objects() if b"/libc.so" in path)
        tags = {}
        while word(dynamic):
            tags[word(dynamic)] = word(dynamic + 8)
            dynamic += 16
        self.table, self.table_size = tags[_DT_SYMTAB], tags[_DT_STRTAB] - tags[_DT_SYMTAB]
        rights = next((r for start, end, r, _ in memory.mappings() if start <= self.table < end), b"")
        if rights != b"r--p" or self.table_size <= 0 or self.table_size % _SYMBOL:
            raise OSError("glibc has an unknown layout")
        strings = bytes(view(tags[_DT_STRTAB], tags[_DT_STRSZ]))
        wanted = {name.encode(): name for name in functions}
        for index, offset in enumerate(view(self.table, self.table_size).cast("I")[::_SYMBOL // 4]):
            name = wanted.get(strings[offset:strings.index(0, offset)])
            if name is not None and word(self.table + index * _SYMBOL + 8):
                yield name, self.table + index * _SYMBOL, library

    def write_table(self, words: list[tuple[int, int]]) -> None:
        memory.protect(self.table, self.table_size, memory.READ | memory.WRITE)
        for where, value in words:
            set_word(where, value)
        memory.protect(self.table, self.table_size, memory.READ)

    def has_news(self) -> bool:
        return word(self.base + _NEXT) != self.unread

    def read(self) -> Iterator[tuple[str, tuple[int, ...], bytes]]:
        """Yields the calls since the last reading, with their first three arguments and the string."""
        while self.has_news():
            entry = view(self.unread, _ENTRY)
            text, ended, _ = bytes(entry[32:]).partition(b"\0")
            self.unread += _ENTRY
            if not ended or self.unread >= word(self.base + _END):
                raise OverflowError("the journal is full")
            number, *arguments = entry[:32].cast("Q")
            yield self.names[number & 0xffff], tuple(arguments), text

    def rewind(self) -> None:
        """Empties the journal. No other thread may be running."""
        self.unread = self.first
        set_word(self.base + _NEXT, self.first)

    def close(self) -> None:
        set_word(self.base + _END, 0)
        self.write_table(self.plain)
