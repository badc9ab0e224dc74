"""Messages: each is a length and a body, and may come with descriptors.

With the server, a body is fields "key=value" that each end in NUL. Between the worker's own
processes, it is a marshalled tuple.
"""
from __future__ import annotations

import _socket
import marshal
import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterable, Sequence

Message = dict[str, list[bytes]]
_MOST_DESCRIPTORS = 253  # in one message, by Linux's rule


def texts(message: Message, key: str) -> list[str]:
    return [os.fsdecode(value) for value in message.get(key, [])]


def decode(body: bytes) -> Message:
    message: Message = {}
    for field in body.split(b"\0")[:-1]:
        key, _, value = field.partition(b"=")
        message.setdefault(key.decode(), []).append(value)
    return message


def pair() -> tuple[int, int]:
    one, other = _socket.socketpair()
    for end in one, other:
        end.setblocking(True)  # The program may have set a default timeout.
    return one.detach(), other.detach()


def out_of_the_way(fd: int, taken: Iterable[int] = ()) -> int:
    """Moves a descriptor of the host's to a high number, so that the program's get those of a cold run."""
    for number in range(min(os.sysconf("SC_OPEN_MAX"), 256) - 1, 2, -1):
        if number == fd and number not in taken:
            return fd
        if number not in taken and not is_open(number):
            os.dup2(fd, number, inheritable=False)
            os.close(fd)
            return number
    raise OSError("no descriptor is free")


def is_open(fd: int) -> bool:
    try:
        os.get_inheritable(fd)
    except OSError:
        return False
    return True


class Channel:
    """One end of a stream socket."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        self.partial = b""
        self.fds: list[int] = []

    def write(self, body: bytes, fds: Sequence[int] = ()) -> None:
        unsent = len(body).to_bytes(4, "big") + body
        if fds:
            numbers = memoryview(bytearray(4 * len(fds))).cast("i")
            for index, fd in enumerate(fds):
                numbers[index] = fd
            rights = (_socket.SOL_SOCKET, _socket.SCM_RIGHTS, numbers)
            unsent = unsent[self.on_socket("sendmsg", [unsent], [rights]):]
        while unsent:
            unsent = unsent[os.write(self.fd, unsent):]

    def on_socket(self, method: str, *args: object) -> Any:
        # If the program has set a default timeout, a new object would make its descriptor non-blocking.
        timeout = _socket.getdefaulttimeout()
        _socket.setdefaulttimeout(None)
        sock = _socket.socket(_socket.AF_UNIX, _socket.SOCK_STREAM, 0, self.fd)
        _socket.setdefaulttimeout(timeout)
        try:
            return getattr(sock, method)(*args)
        finally:
            sock.detach()

    def read(self, wait: bool = True) -> tuple[bytes, list[int]] | None:
        """Returns the next body and its descriptors, or None if they have not all come. Raises EOFError."""
        while True:
            size = 4 + (int.from_bytes(self.partial[:4], "big") if len(self.partial) >= 4 else 0)
            if len(self.partial) == size:
                message, self.partial, self.fds = (self.partial[4:], self.fds), b"", []
                return message
            try:
                data, control, _, _ = self.on_socket(
                    "recvmsg", size - len(self.partial), _socket.CMSG_SPACE(4 * _MOST_DESCRIPTORS),
                    0 if wait else _socket.MSG_DONTWAIT)
            except BlockingIOError:
                return None
            except OSError:
                raise EOFError from None
            if not data:
                raise EOFError
            self.partial += data
            self.fds += [fd for _, _, raw in control for fd in memoryview(raw).cast("i")]

    def answer(self, **fields: list[str]) -> None:
        """Sends a message to the server, unless that no longer cares."""
        text = "".join(f"{key}={value}\0" for key, values in fields.items() for value in values)
        try:
            self.write(os.fsencode(text))
        except OSError:
            pass

    def send(self, *items: Any, fds: Sequence[int] = ()) -> bool:
        """Sends a message to another of the worker's processes, and returns False if that is gone."""
        try:
            self.write(marshal.dumps(items), fds)
        except OSError:
            return False
        return True

    def receive(self, wait: bool = True) -> tuple[Any, list[int]] | None:
        message = self.read(wait)
        return message and (marshal.loads(message[0]), message[1])

    def close(self) -> None:
        for fd in (self.fd, *self.fds):
            os.close(fd)


class CallChannel(Channel):
    """A call's channel to the dispatcher. The program may fork, or close it and reuse its number."""

    def __init__(self, fd: int) -> None:
        super().__init__(out_of_the_way(fd))
        self.identity = self.identify()

    def identify(self) -> tuple[int, int, int]:
        stat = os.fstat(self.fd)
        return os.getpid(), stat.st_dev, stat.st_ino

    def send(self, *items: Any, fds: Sequence[int] = ()) -> bool:
        try:
            return self.identify() == self.identity and super().send(*items, fds=fds)
        except OSError:
            return False
