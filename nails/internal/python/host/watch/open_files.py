"""Knows what each of a recorded program's descriptors leads to, and gives a call that resumes the same.

A snapshot can hold a descriptor that leads to one of the caller's standard streams, to /dev/null or
/dev/urandom, to a file that is only read, or to a temporary file without a name.
"""
from __future__ import annotations

import os
import posix

from host.record.reasons import Other
from host.record.recorder import Recorder
from host.system import descriptors, stamps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Callable

    from host.record.lessons import Boundary

WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
_NAMELESS = getattr(os, "O_TMPFILE", -1)
_DEVICES = (os.devnull, "/dev/urandom")
_MOST_CONTENT = 1 << 20


def makes_nameless_file(flags: int) -> bool:
    return flags & _NAMELESS == _NAMELESS


class Opened:
    """What the kernel calls an open file description. The duplicates of a descriptor share one."""

    def __init__(self, path: str = "", flags: int = 0, boundary: Boundary | None = None,
                 stream: int | None = None) -> None:
        self.path, self.flags = path, flags  # For a nameless file, the path is that of its directory.
        self.boundary = boundary  # the last one before the program opened it
        self.stream = stream  # which of the caller's standard streams it is, if it is one
        self.mode = 0o600  # of a nameless file
        # These are as the last snapshot found them.
        self.offset, self.content = 0, b""

    def has_name(self) -> bool:
        return self.stream is None and not makes_nameless_file(self.flags)

    def save(self, fd: int) -> bool:
        """Notes the state of a file, and returns False if opening its path would not give its like."""
        stat = os.fstat(fd)
        if makes_nameless_file(self.flags):
            if not stamps.is_regular(stat.st_mode) or stat.st_nlink or stat.st_size > _MOST_CONTENT:
                return False
            if stat.st_size and self.flags & os.O_WRONLY:
                return False
            self.content = os.pread(fd, stat.st_size, 0) if stat.st_size else b""
        else:
            self.flags = descriptors.status_flags(fd)
            only_read = stamps.is_regular(stat.st_mode) and not self.flags & WRITING
            if not (only_read or self.path in _DEVICES) or not _leads_to(fd, self.path):
                return False
        self.offset = os.lseek(fd, 0, os.SEEK_CUR)
        return True

    def open_again(self) -> int:
        if self.stream is not None:
            return os.dup(self.stream)
        fd = os.open(self.path, self.flags, self.mode)
        if self.content and os.write(fd, self.content) != len(self.content):
            raise OSError("a temporary file cannot be filled")
        os.lseek(fd, self.offset, os.SEEK_SET)
        return fd


def _leads_to(fd: int, path: str) -> bool:
    return os.path.exists(path) and os.path.samestat(os.stat(path), os.fstat(fd))


class OpenFiles:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        # By descriptor. It may still have one that the program has closed, or has failed to open.
        self.opened = {number: Opened(stream=number) for number in (0, 1, 2)}
        # For each of the caller's standard streams, a descriptor that leads to it now.
        self.streams = [0, 1, 2]
        # The descriptors that lead, or have led, to one of the caller's. The journal is read too late to
        # tell which of them machine code has used for a file of its own.
        self.inherited: set[int] = set()
        # What a call that resumes must set up: for each file, its descriptors and if they are inheritable.
        self.kept: dict[Opened, dict[int, bool]] = {}
        hooks = recorder.hooks
        hooks.function(posix.dup, hooks.with_arguments(self.dup))
        hooks.function(posix.dup2, hooks.with_arguments(self.dup2))
        hooks.function(posix.close, hooks.with_arguments(self.close))

    def stream_of(self, fd: object) -> int | None:
        """Returns which of the caller's standard streams a descriptor leads to, if it does to one."""
        return self.opened[fd].stream if type(fd) is int and fd in self.opened else None

    def opening(self, path: str, flags: int) -> None:
        """Is called just before the program opens a file, which will get the lowest free descriptor."""
        fd = os.dup(2)
        os.close(fd)
        self.opened[fd] = Opened(path, flags, self.recorder.last_boundary)

    def use(self, _: FrameType | None, fd: int, *more: object) -> None:
        """Ends recording unless a descriptor leads to a file that the program has opened itself."""
        if fd not in self.opened:
            self.recorder.end_before(Other("uses a descriptor"))
        elif (stream := self.opened[fd].stream) is not None:
            self.recorder.end_before(Other("uses " + ("stdin", "stdout", "stderr")[stream]))

    def dup(self, frame: FrameType, fd: int) -> Callable[[int], None] | None:
        def assign(duplicate: int) -> None:
            self.opened[duplicate] = self.opened[fd]
            if stream is not None:
                self.inherited.add(duplicate)

        stream = self.stream_of(fd)
        if stream is None:
            self.use(frame, fd)
        else:
            self.recorder.depend("stream", stream)  # A file object asks what kind it is, past all hooks.
        return assign if self.recorder.active else None

    def dup2(self, frame: FrameType, fd: int, fd2: int,
             inheritable: bool = True) -> Callable[[int], None] | None:
        self.recorder.run_checks()  # What machine code has asked of fd2 was about its present file.
        if fd2 > 2 and descriptors.is_open(fd2):
            # A method that the program has taken from the descriptor's file object would not be watched.
            self.recorder.end_before(Other("replaces a descriptor"))
        after = self.dup(frame, fd)
        if fd != fd2:
            self.release(fd2)
        return after

    def close(self, frame: FrameType, fd: int) -> None:
        if fd > 2 and self.stream_of(fd) is not None:
            self.release(fd)
            del self.opened[fd]
        elif fd > 2:
            self.use(frame, fd)
        else:
            self.recorder.end_before(Other("closes a standard stream"))

    def release(self, fd: int) -> None:
        """Is called before a descriptor is closed or replaced. Facts need one for each stream."""
        stream = self.stream_of(fd)
        if stream is not None:
            others = [other for other in self.opened if other != fd and self.opened[other].stream == stream]
            if others:
                self.streams[stream] = others[0]
            else:
                self.recorder.end_before(Other("closes a standard stream"))

    def keep_open(self, fds: set[int]) -> bool:
        """Notes how a call that resumes can set up these descriptors and 0 to 2, if it can."""
        kept: dict[Opened, dict[int, bool]] = {}
        for fd in sorted({0, 1, 2, *fds}):
            known = self.opened.get(fd) or Opened()
            if known.stream is None and not known.save(fd):
                # Machine code may have opened a device.
                devices = [Opened(path) for path in _DEVICES if _leads_to(fd, path)]
                if not devices or not devices[0].save(fd):
                    self.recorder.suggest(known.boundary)
                    return False
                known = devices[0]
            if known.stream != fd or not os.get_inheritable(fd):
                kept.setdefault(known, {})[fd] = os.get_inheritable(fd)
        if any(known.stream is not None and fd > 2 and fd not in fds for fd, known in self.opened.items()):
            return False  # It was closed unseen.
        self.kept = kept
        if kept:
            self.recorder.note(("descriptors", None))
        return True

    def kept_descriptors(self) -> set[int]:
        return {fd for numbers in self.kept.values() for fd in numbers}

    def open_again(self) -> None:
        """Sets up the descriptors of a call that resumes. It has its caller's at their first numbers."""
        numbers = self.kept_descriptors()
        if any(map(descriptors.is_open, numbers - {0, 1, 2})):
            raise OSError("a descriptor that the program has used is taken")
        self.opened = {fd: self.opened[fd] for fd in (0, 1, 2)}
        sources = {known: descriptors.out_of_the_way(known.open_again(), numbers) for known in self.kept}
        for known, source in sources.items():
            for fd, inheritable in self.kept[known].items():
                os.dup2(source, fd, inheritable)
                self.opened[fd] = known
                if known.stream is not None:
                    self.inherited.add(fd)
            os.close(source)
