"""Tells a file that has only gained or lost a hard link from one that has changed.

Both move the file's time of change, and so its stamp. Installers such as uv and conda link the same files
into each new environment, which must not cost the snapshots of the others. Only the content can tell, so
the dispatcher hashes the files that snapshots depend on while it has nothing else to do.
"""
from __future__ import annotations

import _imp
import os

from host.system.stamps import file_clock, is_regular, settled, stamp_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

_BLOCK = 1 << 18  # is hashed in one step, which delays a call by a fraction of a millisecond
_MOST_FILES = 20000


class Digest:
    def __init__(self, stamp: object, essence: object) -> None:
        self.stamp = stamp  # as a snapshot noted it
        self.essence = essence  # all of the file that a link leaves alone
        self.latest = stamp  # the last stamp at which the essence was found to be the same


def _essence_in_steps(path: str, stamp: object) -> Iterator[object]:
    """Yields None after each block. If the file has had the stamp throughout, it yields its essence last."""
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as file:
            if stamp_of(os.fstat(file.fileno())) != stamp:
                return
            digest = b""
            while block := file.read(_BLOCK):
                digest = _imp.source_hash(0, digest + block)
                yield None
            stat = os.fstat(file.fileno())
    except OSError:
        return
    if stamp_of(stat) == stamp:
        yield digest, stat.st_ino, stat.st_dev, stat.st_mode, stat.st_uid, stat.st_gid, stat.st_mtime_ns


class Digests:
    def __init__(self) -> None:
        self.known: dict[str, Digest] = {}
        self.wanted: dict[str, object] = {}  # stamps by path
        self.work: Iterator[None] | None = None

    def want(self, path: str, stamp: object) -> None:
        if len(self.known) + len(self.wanted) < _MOST_FILES:
            self.wanted[path] = stamp
            self.work = self.work or self.hash_wanted()

    def step(self) -> None:
        """Does a little of the work, and sets self.work to None when all is done."""
        for _ in self.work or ():
            return
        self.work = None

    def hash_wanted(self) -> Iterator[None]:
        while self.wanted:
            path, stamp = self.wanted.popitem()
            if path in self.known and self.known[path].stamp == stamp or not self.is_worth_hashing(path):
                continue
            for essence in _essence_in_steps(path, stamp):
                if essence:
                    self.known[path] = Digest(stamp, essence)
                yield None

    @staticmethod
    def is_worth_hashing(path: str) -> bool:
        """Large libraries come to gigabytes. One is read only if it has other links, as more may follow."""
        try:
            stat = os.stat(path)
        except OSError:
            return False
        return is_regular(stat.st_mode) and (stat.st_size <= 4 * _BLOCK or stat.st_nlink > 1)

    def is_same(self, path: str, then: object, now: object) -> bool:
        """Tells whether a file with the stamp now has the content that it had with the stamp then."""
        digest = self.known.get(path)
        if digest is None or digest.stamp != then or type(now) is not tuple:
            return False
        if now == digest.latest:
            return True
        is_settled = settled(now[0], file_clock())
        if digest.essence not in _essence_in_steps(path, now):
            del self.known[path]
            return False
        if is_settled:
            digest.latest = now
        return True
