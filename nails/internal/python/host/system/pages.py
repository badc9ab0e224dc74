"""Lets a spare process take, before its call comes, the page faults that earlier calls took."""
from __future__ import annotations

import mmap
import select

from host.system import libc, memory
from host.system.memory import PAGE

MOST_BYTES = 256 << 20
# These read the last byte of an entry of /proc/self/pagemap: is the page there, and is it this process's own?
_PRESENT = bytes(byte >> 7 for byte in range(256))
_COPIED = bytes(byte >> 7 & byte & 1 for byte in range(256))


class Pages:
    """A mark for each page of a snapshot that a call has used. All its children share the marks."""

    def __init__(self) -> None:
        self.areas: list[tuple[int, int, int, bool]] = []  # first page, first mark, length, and if writable
        total = 0
        for start, end, rights, path in memory.mappings():
            length = (end - start) // PAGE
            usable = rights[:1] == b"r" and rights[3:] == b"p" and not path.startswith(b"[v")
            if usable and (total + length) * PAGE <= MOST_BYTES:
                self.areas.append((start // PAGE, total, length, b"w" in rights))
                total += length
        self.marks = mmap.mmap(-1, total + 1)  # The last byte says that a call has set the others.

    def owns(self, start: int) -> bool:
        """Tells whether a mapping is that of the marks. An mmap object's first field is its address."""
        return start == libc.word(id(self.marks) + object.__basicsize__)

    def are_marked(self) -> bool:
        return bool(self.marks[-1])

    def mark(self, everything: bool) -> None:
        """Marks the pages that this call has written to, or all of them if finalization is about to."""
        self.marks[-1] = 1
        try:
            with open("/proc/self/pagemap", "rb", buffering=0) as pagemap:
                for page, mark, length, writable in self.areas:
                    pagemap.seek(8 * page)
                    flags = pagemap.read(8 * length)[7::8]
                    used = _COPIED if writable and not everything else _PRESENT
                    self.marks[mark:mark + len(flags)] = flags.translate(used)
        except OSError:
            pass  # Calls are only slower without marks.

    def claim(self, until_readable: int) -> None:
        """Faults the marked pages in, until a descriptor has input. Older kernels refuse, harmlessly."""
        for page, mark, length, writable in self.areas:
            marks, end = self.marks[mark:mark + length] + b"\0", 0
            while (start := marks.find(1, end)) >= 0:
                if select.select([until_readable], [], [], 0)[0]:
                    return
                end = min(marks.find(0, start), start + 256)
                memory.populate((page + start) * PAGE, (end - start) * PAGE, writable)
