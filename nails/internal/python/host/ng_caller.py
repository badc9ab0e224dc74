"""Gives the process a caller's arguments, environment and streams, as a cold start would have."""
from __future__ import annotations

import _io  # type: ignore[import]
import os
import posix
import sys

import ng_native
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
    if ng_native.LINUX:
        ng_native.call("clearenv")
    else:
        for name in ENVIRON:
            posix.unsetenv(name)
    for name, value in wanted.items():
        posix.putenv(name, value)
    ENVIRON.clear()
    ENVIRON.update(wanted)


def first_path(message: Message) -> list[str]:
    """Returns what the interpreter would put in front of sys.path."""
    if sys.flags.isolated or getattr(sys.flags, "safe_path", False):
        return []
    if "module" in message:
        return [os.getcwd()]
    if "command" in message:
        return [""]
    return [os.path.dirname(os.path.realpath(texts(message, "argv")[0]))]


def place_descriptors(given: list[int], numbers: list[int]) -> None:
    """Moves each descriptor to its number, which another of them may have now."""
    pending = dict(zip(numbers, given))
    while pending:
        number, fd = pending.popitem()
        if fd == number:
            os.set_inheritable(fd, True)
            continue
        for other in [other for other in pending if pending[other] == number]:
            pending[other] = os.dup(number)
        os.dup2(fd, number)
        os.close(fd)


def renew_stream(fd: int) -> None:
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


def streams() -> dict[str, Any]:
    return {name: vars(sys).get(name) for name in ("stdin", "stdout", "stderr")}
