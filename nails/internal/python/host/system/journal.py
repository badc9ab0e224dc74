"""A journal of the calls that extension modules, and their libraries, make to the C library.

While the journal is open, a library's symbol table names a stub for each function that is diverted. What is
loaded then is bound to the stub, which notes the call and jumps to the function. The stub is machine code
because it must work in any thread and under any lock. It exists for glibc on amd64 and arm64.
"""
from __future__ import annotations

from host.system import libc, memory, stubs
from host.system.elf import SYMBOL_SIZE, Library
from host.system.libc import set_word, view, word
from host.system.raw_calls import RawCalls
from host.system.stubs import DISTANCE, END, ENTRY_SIZE, NEXT, STUB_SIZE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

_MOST_ENTRIES = 16384
# A symbol's first word has its kind and its section in these bits. Its second word is its value.
_KIND_SHIFT, _SECTION_SHIFT = 32, 48
_FUNC, _IFUNC = 2, 10


class Entry:
    def __init__(self, function: str, caller: int, arguments: list[int], text: bytes) -> None:
        self.function, self.caller, self.arguments, self.text = function, caller, arguments, text


class Journal:
    def __init__(self) -> None:
        """Opens a journal in which nothing is diverted yet. Raises OSError where there can be none."""
        if libc.MACHINE not in stubs.BY_MACHINE or not libc.has_glibc():
            raise OSError("this is not glibc on amd64 or arm64")
        self.code = stubs.BY_MACHINE[libc.MACHINE]
        self.base = base = memory.map_memory(stubs.ENTRIES + ENTRY_SIZE * _MOST_ENTRIES)
        self.names: list[bytes] = []  # of the function of each stub
        # The parts of symbol tables that were changed: address, former bytes, and the rights of the pages.
        self.changed: list[tuple[int, bytes, int]] = []
        self.mappings = list(memory.mappings())
        shared = bytes.fromhex(self.code.shared).ljust(stubs.STUBS - stubs.SHARED, b"\0")
        memory.put_code(base + stubs.SHARED, shared + bytes.fromhex(self.code.stub) * stubs.MOST_STUBS)
        start, end, _ = self.mapping_at(libc.address("PyImport_ImportModule"))
        set_word(base + stubs.OWN_START, start)
        set_word(base + stubs.OWN_SIZE, end - start)
        self.first = self.unread = base + stubs.ENTRIES
        set_word(base + NEXT, self.first)
        set_word(base + END, self.first + ENTRY_SIZE * _MOST_ENTRIES)
        libc.stubs.append((range(base + stubs.STUBS, base + stubs.NAMES), DISTANCE))
        self.raw_calls = RawCalls(base, self.code.trap, self.mappings)

    def mapping_at(self, address: int) -> tuple[int, int, bytes]:
        for _ in range(2):
            for start, end, rights, _path in self.mappings:
                if start <= address < end:
                    return start, end, rights
            self.mappings = list(memory.mappings())
        raise OSError("a symbol table is not mapped")

    def divert(self, library: Library, symbols: list[tuple[bytes, int]], ways: dict[bytes, int]) -> None:
        """Diverts those of a library's symbols that are its functions. ways has those that are not PLAIN."""
        if not symbols:
            return
        start = min(symbol for _, symbol in symbols)
        former = bytes(view(start, max(symbol for _, symbol in symbols) + SYMBOL_SIZE - start))
        table = memoryview(bytearray(former)).cast("Q")
        slots = view(self.base + stubs.SLOTS, STUB_SIZE * stubs.MOST_STUBS).cast("Q")
        names = view(self.base + stubs.NAMES, STUB_SIZE * stubs.MOST_STUBS).cast("Q")
        # Of several symbols with one value, dladdr names the first.
        first_with_value, strings = dict(zip(table[-2::-3], table[-3::-3])), library.string_table()
        entries = [self.base + stubs.SHARED + offset for offset in self.code.entries]
        for name, symbol in symbols:
            at, number = (symbol - start) // 8, len(self.names)
            about = table[at]
            kind = about >> _KIND_SHIFT & 15
            if kind not in (_FUNC, _IFUNC) or not about >> _SECTION_SHIFT:
                continue
            if number == stubs.MOST_STUBS:
                raise OSError("there are too many functions")
            if kind == _IFUNC:  # Its value is a function that chooses the real one.
                slots[2 * number] = libc.address(name.decode())
                table[at] = about + (_FUNC - _IFUNC << _KIND_SHIFT)
            else:
                slots[2 * number] = library.base + table[at + 1]
                names[2 * number] = strings + (first_with_value[table[at + 1]] & 0xffffffff)
            way = ways.get(name, stubs.PAUSING if b"sig" in name else stubs.PLAIN)
            slots[2 * number + 1] = entries[way]
            table[at + 1] = (self.base + stubs.STUBS + STUB_SIZE * number - library.base) % 2**64
            self.names.append(name)
        rights = memory.rights_of(self.mapping_at(start)[2])
        self.changed.append((start, former, rights))
        memory.overwrite(start, table.tobytes(), rights)

    def has_news(self) -> bool:
        return word(self.base + NEXT) != self.unread

    def read(self) -> Iterator[Entry]:
        """Yields the calls since the last reading, as far as their threads have written them."""
        while self.has_news() and word(self.unread):
            entry = view(self.unread, ENTRY_SIZE)
            slot, caller, *arguments = entry[:stubs.STRING_OFFSET].cast("Q")
            text, ended, _ = bytes(entry[stubs.STRING_OFFSET:]).partition(b"\0")
            set_word(self.unread, 0)
            self.unread += ENTRY_SIZE
            if not ended or self.unread >= word(self.base + END):
                raise OverflowError("the journal is full")
            name = self.names[(slot - self.base - stubs.SLOTS) // STUB_SIZE]
            yield Entry(name.decode(), caller, arguments, text)

    def rewind(self) -> None:
        """Empties the journal. No other thread may be running."""
        for entry in range(self.unread, min(word(self.base + NEXT), word(self.base + END)), ENTRY_SIZE):
            set_word(entry, 0)
        self.unread = self.first
        set_word(self.base + NEXT, self.first)

    def close(self) -> None:
        """Restores the symbol tables. What was bound to a stub stays so, and the stub only jumps."""
        set_word(self.base + END, 0)
        self.raw_calls.close()
        while self.changed:
            memory.overwrite(*self.changed.pop())
