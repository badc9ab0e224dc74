"""The mappings and pages of this process."""
from __future__ import annotations

import os

from host.system import libc
from host.system.libc import LINUX, call, call_for_address, view

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

PAGE = os.sysconf("SC_PAGESIZE")
READ, WRITE, _EXECUTE = 1, 2, 4
_PRIVATE_ANONYMOUS, _FIXED_NOREPLACE = 0x22, 0x100000  # on Linux
_MADV_POPULATE_READ, _MADV_POPULATE_WRITE = 22, 23


def map_memory(size: int) -> int:
    start = call_for_address("mmap", 0, size, READ | WRITE, _PRIVATE_ANONYMOUS, -1, 0)
    if start >> 63:
        raise OSError("mmap failed")
    return start


def reserve(start: int, size: int) -> None:
    """Keeps a range of addresses from being used, if it is free."""
    call_for_address("mmap", start, size, 0, _PRIVATE_ANONYMOUS | _FIXED_NOREPLACE, -1, 0)


def protect(start: int, size: int, rights: int) -> None:
    if call("mprotect", start & -PAGE, size + start % PAGE, rights) != 0:
        raise OSError("mprotect failed")


def rights_of(listed: bytes) -> int:
    """Turns rights as mappings lists them into those that protect takes."""
    return READ * (b"r" in listed) | WRITE * (b"w" in listed) | _EXECUTE * (b"x" in listed)


def overwrite(start: int, data: bytes, rights: int) -> None:
    """Writes to pages with the given rights, which need not include writing."""
    protect(start, len(data), rights | WRITE)
    view(start, len(data))[:] = data
    protect(start, len(data), rights)


def put_code(page: int, code: bytes) -> None:
    view(page, len(code))[:] = code
    protect(page, len(code), READ | _EXECUTE)


def populate(start: int, size: int, writable: bool) -> None:
    """Takes the page faults of a range now, if that is mapped."""
    advice = _MADV_POPULATE_WRITE if writable else _MADV_POPULATE_READ
    # A hypervisor that keeps page tables of its own learns of a page only when the page is read.
    libc.call_then_touch("madvise", (start, size, advice), view(start, size)[::PAGE])


def mappings() -> Iterator[tuple[int, int, bytes, bytes]]:
    """Yields start, end, rights and path of each mapping."""
    if not LINUX:
        return
    with open("/proc/self/maps", "rb") as maps:
        lines = maps.read().splitlines()
    for line in lines:
        span, rights, *rest = line.split(None, 5)
        start, end = span.split(b"-")
        yield int(start, 16), int(end, 16), rights, b"".join(rest[3:])


def shared_memory() -> list[int]:
    """Returns the addresses of the writable mappings that a fork would share."""
    with open("/proc/self/maps", "rb") as maps:
        text = maps.read()
    parts = text.replace(b" rwxs ", b" rw-s ").split(b" rw-s ")[:-1]
    return [int(part.rpartition(b"\n")[2].partition(b"-")[0], 16) for part in parts]


def libraries() -> set[str]:
    """Returns the files whose machine code is loaded."""
    return {os.fsdecode(path) for _, _, rights, path in mappings() if b"x" in rights and path[:1] == b"/"}


def proportional_size(pid: int) -> int:
    """Returns a process's resident bytes, of which a shared page counts in part, or 0 if that is unknown."""
    try:
        with open(f"/proc/{pid}/smaps_rollup", "rb") as rollup:
            return int(rollup.read().partition(b"\nPss:")[2].split()[0]) << 10
    except (OSError, IndexError):
        return 0


def own_memory() -> int:
    """Returns the resident bytes that no file backs."""
    if not LINUX:
        return 0
    with open("/proc/self/statm", "rb") as statm:
        _, resident, shared, *_ = map(int, statm.read().split())
    return (resident - shared) * PAGE
