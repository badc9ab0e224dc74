"""Reads the libraries that glibc has loaded, as they are in memory."""
from __future__ import annotations

import os

from host.system import libc
from host.system.libc import view, word

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

_DT_NEEDED, _DT_STRTAB, _DT_SYMTAB, _DT_STRSZ, _DT_RPATH, _DT_RUNPATH = 1, 5, 6, 10, 15, 29
_DT_GNU_HASH = 0x6ffffef5
SYMBOL_SIZE = 24


class Library:
    """The executable is one too, with an empty path."""

    def __init__(self, entry: int) -> None:
        """entry is the address of glibc's struct link_map."""
        self.base, self.dynamic = word(entry), word(entry + 16)
        self.path = os.fsdecode(libc.string(word(entry + 8)))
        self.name = self.path.rpartition("/")[2]

    def values(self, wanted: int) -> Iterator[int]:
        """Yields the values of a tag in the dynamic section."""
        position = self.dynamic
        while tag := word(position):
            if tag == wanted:
                yield word(position + 8)
            position += 16

    def table(self, tag: int) -> int:
        """Returns a table's address. glibc has added the base to it, unless the section is read-only."""
        for address in self.values(tag):
            return address if address >= self.base else address + self.base
        raise OSError(f"{self.name} has an unknown layout")

    def string_table(self) -> int:
        return self.table(_DT_STRTAB)

    def strings(self) -> bytes:
        return bytes(view(self.string_table(), next(self.values(_DT_STRSZ))))

    def texts(self, tag: int) -> list[str]:
        return [os.fsdecode(libc.string(self.table(_DT_STRTAB) + offset)) for offset in self.values(tag)]

    def needed(self) -> list[str]:
        return self.texts(_DT_NEEDED)

    def search_path(self) -> list[str]:
        """Returns the directories that it has the loader search, with $ORIGIN resolved."""
        origin = os.path.dirname(self.path or os.readlink("/proc/self/exe"))
        lists = self.texts(_DT_RPATH) + self.texts(_DT_RUNPATH)
        return [each.replace("${ORIGIN}", origin).replace("$ORIGIN", origin)
                for text in lists for each in text.split(":")]

    def hash_table(self) -> tuple[memoryview, int]:
        """Returns the buckets of the GNU hash table, and where symbol 0 would be in its chains."""
        start = self.table(_DT_GNU_HASH)
        buckets, first_symbol, filter_words, _ = view(start, 16).cast("I")
        start += 16 + 8 * filter_words
        return view(start, 4 * buckets).cast("I"), start + 4 * (buckets - first_symbol)

    def chain(self, index: int, chains: int) -> Iterator[int]:
        """Yields the indexes of the symbols from one to the end of its bucket."""
        while index:
            yield index
            is_last = view(chains + 4 * index, 4).cast("I")[0] & 1
            index = 0 if is_last else index + 1

    def symbols(self) -> list[tuple[bytes, int]]:
        """Returns each symbol's name, and the address of its entry in the symbol table."""
        buckets, chains = self.hash_table()
        count = max(self.chain(max(buckets), chains), default=0) + 1
        start, strings = self.table(_DT_SYMTAB), self.strings()
        offsets = view(start, count * SYMBOL_SIZE).cast("I")[::SYMBOL_SIZE // 4]
        names = [strings[offset:strings.index(0, offset)] for offset in offsets]
        return list(zip(names, range(start, start + count * SYMBOL_SIZE, SYMBOL_SIZE)))

    def find(self, names: list[bytes]) -> list[tuple[bytes, int]]:
        """Is like symbols for a few that the library may define, each in all its versions."""
        buckets, chains = self.hash_table()
        start, strings, found = self.table(_DT_SYMTAB), self.table(_DT_STRTAB), []
        for name in names:
            code = 5381
            for byte in name:
                code = (code * 33 + byte) & 0xffffffff
            for index in self.chain(buckets[code % len(buckets)], chains):
                symbol = start + index * SYMBOL_SIZE
                if libc.string(strings + (word(symbol) & 0xffffffff)) == name:
                    found.append((name, symbol))
        return found


def entries() -> Iterator[int]:
    """Yields what Library takes, for each that is loaded."""
    entry = libc.PROCESS
    while entry:
        yield entry
        entry = word(entry + 24)


def loaded() -> list[Library]:
    return [Library(entry) for entry in entries()]


def containing(address: int) -> str:
    """Returns the path of the library whose code is at an address."""
    below = [entry for entry in entries() if word(entry) <= address]
    return Library(max(below, key=word)).path if below else ""
