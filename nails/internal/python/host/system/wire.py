"""Messages: each is a length and a body, and may come with descriptors.

With the server, a body is fields "key=value" that each end in NUL. Between the worker's own
processes, it is a marshalled tuple.
"""
from __future__ import annotations

import _socket
import marshal
import os

from host.system.descriptors import out_of_the_way

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Sequence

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


def _rights(fds: Sequence[int]) -> tuple[int, int, memoryview]:
    numbers = memoryview(bytearray(4 * len(fds))).cast("i")
    for index, fd in enumerate(fds):
        numbers[index] = fd
    return _socket.SOL_SOCKET, _socket.SCM_RIGHTS, numbers


class Channel:
    """One end of a stream socket. Reading raises EOFError once the other end is closed."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        # What has come of the next message.
        self.partial = b""
        self.fds: list[int] = []
        self.unsent = b""  # what post has not sent yet

    def write(self, body: bytes, fds: Sequence[int] = ()) -> None:
        unsent = len(body).to_bytes(4, "big") + body
        if fds:
            unsent = unsent[self.on_socket("sendmsg", [unsent], [_rights(fds)]):]
        while unsent:
            unsent = unsent[os.write(self.fd, unsent):]

    def post(self, *items: Any, fds: Sequence[int]) -> None:
        """Is like send for the first message on a channel, but does not wait. flush sends the rest."""
        body = marshal.dumps(items)
        framed = len(body).to_bytes(4, "big") + body
        try:
            self.unsent = framed[self.on_socket("sendmsg", [framed], [_rights(fds)], _socket.MSG_DONTWAIT):]
        except OSError:
            self.on_socket("shutdown", _socket.SHUT_RDWR)  # Both ends now read that it has failed.

    def flush(self) -> bool:
        """Returns False if some of a posted message is still to be sent."""
        try:
            while self.unsent:
                self.unsent = self.unsent[self.on_socket("send", self.unsent, _socket.MSG_DONTWAIT):]
        except BlockingIOError:
            return False
        except OSError:
            self.unsent = b""
        return True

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

    def read(self) -> tuple[bytes, list[int]]:
        """Waits for the next body and its descriptors."""
        message = self.try_read(0)
        if message is None:
            raise EOFError  # Only a descriptor that the program has made non-blocking gives nothing.
        return message

    def try_read(self, flags: int = _socket.MSG_DONTWAIT) -> tuple[bytes, list[int]] | None:
        """Returns the next body and its descriptors, or None if they have not all come."""
        while True:
            size = 4 + (int.from_bytes(self.partial[:4], "big") if len(self.partial) >= 4 else 0)
            if len(self.partial) == size:
                message, self.partial, self.fds = (self.partial[4:], self.fds), b"", []
                return message
            try:
                data, control, _, _ = self.on_socket(
                    "recvmsg", size - len(self.partial), _socket.CMSG_SPACE(4 * _MOST_DESCRIPTORS), flags)
            except BlockingIOError:
                return None
            except OSError:
                raise EOFError from None
            if not data:
                raise EOFError
            self.partial += data
            self.fds += [fd for _, _, raw in control for fd in memoryview(raw).cast("i")]

    def answer(self, **fields: list[str]) -> None:
        """Sends a message to the server. It is no error if the server has closed its end."""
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

    def receive(self) -> tuple[Any, list[int]]:
        """Waits for the items that another of the worker's processes has sent, and their descriptors."""
        body, fds = self.read()
        return marshal.loads(body), fds

    def try_receive(self) -> tuple[Any, list[int]] | None:
        message = self.try_read()
        return None if message is None else (marshal.loads(message[0]), message[1])

    def close(self) -> None:
        for fd in (self.fd, *self.fds):
            os.close(fd)


class CallChannel(Channel):
    """A call's channel to the dispatcher.

    The program may fork, or close the descriptor and reuse its number. Then nothing is sent.
    """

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
