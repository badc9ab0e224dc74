"""Gives the process a caller's arguments, environment and streams, as a cold start would have."""
from __future__ import annotations

import _io  # type: ignore[import]
import os
import posix
import sys

from ng_wire import Message, texts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# os.environ and os.environb are both views of this.
ENVIRON: dict[bytes, bytes] = posix.environ
STREAMS: list[Any] = [sys.stdin, sys.stdout, sys.stderr]


def variables(message: Message) -> dict[bytes, bytes]:
    result: dict[bytes, bytes] = {}
    for entry in message.get("env", []):
        name, _, value = entry.partition(b"=")
        result.setdefault(name, value)
    return result


def set_environment(wanted: dict[bytes, bytes]) -> None:
    # Setting all anew keeps their order, which the program's children see too.
    for name in ENVIRON:
        posix.unsetenv(name)
    for name, value in wanted.items():
        posix.putenv(name, value)
    ENVIRON.clear()
    ENVIRON.update(wanted)


def set_arguments(message: Message) -> None:
    sys.argv[:] = texts(message, "argv")
    if sys.version_info >= (3, 10):
        sys.orig_argv[:] = texts(message, "line")


def first_path(message: Message) -> list[str]:
    """Returns what the interpreter would put in front of sys.path."""
    if sys.flags.isolated or getattr(sys.flags, "safe_path", False):
        return []
    if "module" in message:
        return [os.getcwd()]
    return [os.path.dirname(os.path.realpath(sys.argv[0]))]


def set_streams(fds: list[int]) -> None:
    """Makes the descriptors 0 to 2. The stream objects stay the same, since held modules may have them."""
    for fd, (given, stream) in enumerate(zip(fds, STREAMS)):
        os.dup2(given, fd)
        os.close(given)
        raw = _io.FileIO(fd, "wb" if fd else "rb", closefd=False)
        raw.name = stream.name
        buffer, through = stream.buffer, stream.write_through
        if isinstance(buffer, _io.FileIO):
            buffer = raw
        else:
            buffer.__init__(raw, _buffer_size(raw._blksize))
        by_line = not through and (fd == 2 or raw.isatty())
        stream.__init__(buffer, stream.encoding, stream.errors, "\n", by_line, through)


def _buffer_size(block: int) -> int:
    if sys.version_info >= (3, 14):
        return max(min(block, 8 << 20), int(_io.DEFAULT_BUFFER_SIZE))
    return block


def umask() -> int:
    mask = posix.umask(0o077)
    posix.umask(mask)
    return mask


def streams() -> dict[str, Any]:
    return {name: vars(sys).get(name) for name in ("stdin", "stdout", "stderr")}


class Inputs:
    """The caller's values as a call began, by the names that the server and ng_spies know them by."""

    def __init__(self) -> None:
        self.environ = dict(ENVIRON)
        self.others = self.read_others()
        self.umask = umask()  # Reading it changes it for a moment, so it is compared only where it matters.

    @staticmethod
    def read_others() -> dict[str, object]:
        try:
            directory = posix.getcwd()
        except OSError:
            directory = ""
        return {"argv": sys.argv[:], "dir": directory, "path": sys.path[:]}

    def changed(self) -> set[str]:
        """Names the inputs that the program itself has changed since."""
        names = {name for name, value in self.read_others().items() if value != self.others[name]}
        if ENVIRON != self.environ:
            names |= {"env", "environ"}
            names |= {"$" + os.fsdecode(name) for name, _ in ENVIRON.items() ^ self.environ.items()}
        return names
