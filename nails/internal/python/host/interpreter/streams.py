"""The interpreter's objects for stdin, stdout and stderr."""
from __future__ import annotations

import _io  # type: ignore[import]
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The objects that the interpreter made, by descriptor. A program may have put others in sys.
STREAMS: list[Any] = [sys.stdin, sys.stdout, sys.stderr]


def renew(fd: int) -> None:
    """Sets a standard stream's object up for the descriptor that it has now."""
    stream = STREAMS[fd]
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


def layers() -> list[object]:
    """Returns the objects of the interpreter's streams, and of the plain ones that are now in their place."""
    found = []
    for stream in (*STREAMS, *map(vars(sys).get, ("stdin", "stdout", "stderr"))):
        if type(stream) is _io.TextIOWrapper:
            found += [stream, stream.buffer, getattr(stream.buffer, "raw", None)]
    return found


def say(text: str) -> None:
    """Writes to stderr as the interpreter does for its own messages."""
    try:
        sys.stderr.write(text)
    except Exception:
        os.write(2, text.encode())
