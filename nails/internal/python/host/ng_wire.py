"""Messages to and from the server: a length, then fields "key=value" that each end in NUL."""
from __future__ import annotations

import _socket
import os

Message = dict[str, list[bytes]]


def send(fd: int, **fields: list[str]) -> None:
    body = b"".join(os.fsencode(f"{key}={value}\0") for key, values in fields.items() for value in values)
    unsent = len(body).to_bytes(4, "big") + body
    while unsent:
        unsent = unsent[os.write(fd, unsent):]


def receive(fd: int) -> tuple[Message, list[int]]:
    """Returns the next message and the descriptors that came with it, or raises EOFError."""
    sock = _socket.socket(_socket.AF_UNIX, _socket.SOCK_STREAM, 0, fd)
    try:
        header, control, _, _ = sock.recvmsg(4, _socket.CMSG_SPACE(12), _socket.MSG_WAITALL)
    finally:
        sock.detach()
    if len(header) < 4:
        raise EOFError
    fds = [fd for _, _, raw in control for fd in memoryview(raw).cast("i")]
    size, body = int.from_bytes(header, "big"), bytearray()
    while len(body) < size:
        part = os.read(fd, size - len(body))
        if not part:
            raise EOFError
        body += part
    message: Message = {}
    for field in bytes(body).split(b"\0")[:-1]:
        key, _, value = field.partition(b"=")
        message.setdefault(key.decode(), []).append(value)
    return message, fds


def texts(message: Message, key: str) -> list[str]:
    return [os.fsdecode(value) for value in message.get(key, [])]


class Line:
    """A call's socket, out of the way of the program's own descriptors."""

    def __init__(self, fd: int) -> None:
        self.fd = os.dup2(fd, min(os.sysconf("SC_OPEN_MAX"), 256) - 1, inheritable=False)
        if fd != self.fd:
            os.close(fd)
        self.identity = self.identify()

    def identify(self) -> tuple[int, int, int]:
        stat = _fstat(self.fd)
        return _getpid(), stat.st_dev, stat.st_ino

    def tell(self, **fields: list[str]) -> None:
        """Sends a message, unless this is a fork of the call, or the program has closed the socket."""
        try:
            if self.identify() == self.identity:
                send(self.fd, **fields)
        except OSError:
            pass


# A program may replace these in os.
_fstat, _getpid = os.fstat, os.getpid
