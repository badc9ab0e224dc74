"""Gives a call a terminal of its own, which the server relays to the caller's.

Job control needs a parent in the same session, as a shell would be. So a leader stands between the
snapshot and the call. It only tells the dispatcher when the call stops or ends.
"""
from __future__ import annotations

import _signal  # type: ignore[import]
import os

from host.call import messages
from host.system import libc, process
from host.system.wire import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import NoReturn

_TIOCSCTTY = 0x540e if libc.LINUX else 0x20007461
_CALL_BEGINS = _signal.SIGUSR1


def lead(number: int, child_channel: int, dispatcher: Channel, name: bytes) -> int | None:
    """Becomes the leader of a new session. Returns only in its child, with the master of its terminal.

    If no terminal can be had, it returns None in this process. All signals must be blocked.
    """
    try:
        master, terminal = os.openpty()
    except OSError:
        dispatcher.close()
        return None
    os.setsid()
    libc.call("ioctl", terminal, _TIOCSCTTY, 0)
    leader, pid = os.getpid(), process.fork()
    if pid == 0:
        process.die_with(leader)
        os.setpgid(0, 0)
        os.tcsetpgrp(terminal, os.getpid())
        os.close(terminal)
        dispatcher.close()
        return master
    for fd in (child_channel, master, terminal):
        os.close(fd)
    while pid > 0:
        if _signal.sigwait([_signal.SIGCHLD, _CALL_BEGINS]) == _CALL_BEGINS:
            process.set_name(name)
        for changed, status in process.changed_children():
            if changed == pid:
                dispatcher.send(messages.CHILD_STATUS, number, pid, status)
                if not os.WIFSTOPPED(status):
                    _exit()
            elif os.WIFSTOPPED(status):
                process.signal(changed, _signal.SIGCONT)  # It is a snapshot that the call took.
    _exit()


def tell_leader_of_call() -> None:
    """The call would die with its leader, which therefore must no longer count as idle."""
    process.signal(os.getppid(), _CALL_BEGINS)


def _exit() -> NoReturn:
    try:
        # When a session's leader ends, the foreground group gets SIGHUP. The program may have left
        # processes in that group, so the leader takes the foreground first.
        os.tcsetpgrp(os.open("/dev/tty", os.O_RDWR), os.getpid())
    finally:
        os._exit(0)
