"""Lists, moves and asks about this process's file descriptors."""
from __future__ import annotations

import os
import select

from host.system.libc import LINUX, call, data_address
from host.system.process import limits
from host.system.stamps import KIND_MASK, is_regular

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterable

_F_GETFL = 3
_RLIMIT_FSIZE = 1
_DEVICE = 0o020000
_ENOUGH_ROOM = 1 << 20
_MOST_MODES = 128  # No system has a larger struct termios.
TIOCGWINSZ = 0x5413  # on Linux


def is_open(fd: int) -> bool:
    try:
        os.get_inheritable(fd)
    except OSError:
        return False
    return True


def all_open() -> set[int]:
    listed = map(int, os.listdir("/proc/self/fd" if LINUX else "/dev/fd"))
    return {fd for fd in listed if is_open(fd)}  # One was open only for the listing.


def status_flags(fd: int) -> int:
    return call("fcntl", fd, _F_GETFL)


def only_readable(fd: int) -> bool:
    return status_flags(fd) & 3 == os.O_RDONLY


def takes_output(fd: int) -> bool:
    """Tells whether a short write is sure to succeed, as far as that can be known without writing."""
    poll = select.poll()
    poll.register(fd, select.POLLOUT)
    events = sum(each for _, each in poll.poll(0))
    if only_readable(fd) or events & ~select.POLLOUT or not events and not os.get_blocking(fd):
        return False
    mode = os.fstat(fd).st_mode
    if is_regular(mode):
        room = os.fstatvfs(fd)
        has_room = not room.f_blocks or room.f_bavail * room.f_frsize > _ENOUGH_ROOM
        return has_room and limits(_RLIMIT_FSIZE)[0] > os.lseek(fd, 0, os.SEEK_CUR) + _ENOUGH_ROOM
    if mode & KIND_MASK == _DEVICE and not os.isatty(fd):
        os.write(fd, b"")  # /dev/full fails even this.
    return True


def window_size(fd: int) -> bytes | None:
    """Returns a terminal's size in characters and in pixels, as the kernel states it."""
    size = bytes(8)
    return None if call("ioctl", fd, TIOCGWINSZ, data_address(size)) else size


def terminal_modes(fd: int) -> bytes | None:
    modes = bytes(_MOST_MODES)
    return None if call("tcgetattr", fd, data_address(modes)) else modes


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


def place(given: list[int], numbers: list[int]) -> None:
    """Moves each given descriptor to its number, even if another of them has that number now."""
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


def detach_standard_streams() -> None:
    """Points descriptors 0 to 2 at /dev/null, so that this process keeps no pipe or terminal open."""
    null = os.open(os.devnull, os.O_RDWR)
    for fd in (0, 1, 2):
        os.dup2(null, fd)
    if null > 2:
        os.close(null)
