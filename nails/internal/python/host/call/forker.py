"""The process of a snapshot: a program stopped in mid-run, which forks a child for each call.

It has the program's state, so it must not run the program's code, import anything or flush a stream.
"""
from __future__ import annotations

import _signal  # type: ignore[import]
import marshal
import os
import select

from host.call import messages
from host.interpreter.prepared import Prepared, translate
from host.system import libc, process, wire
from host.system.pages import Pages
from host.system.wire import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

_TIOCSCTTY = 0x540e if libc.LINUX else 0x20007461


class Forker:
    """Obeys the dispatcher, and tells it when a child stops or ends. It begins with all signals blocked."""

    def __init__(self, control: int, prepared: Prepared) -> None:
        self.control, self.prepared = Channel(control), prepared
        self.pages = Pages()
        self.preparing = False
        self.children: dict[int, int] = {}  # the dispatcher's job number for each process id
        self.translators: dict[int, Channel] = {}  # to the processes that compile patterns, by descriptor
        self.unprepared: list[str] = []  # the sources whose code is yet to be prepared
        self.retired = False
        self.woken, self.waker = os.pipe()  # SIGCHLD writes to this pipe.

    def serve(self) -> tuple[int, int | None]:
        """Returns only in a child: its socket, and the master of its terminal. All signals are blocked."""
        os.set_blocking(self.waker, False)
        _signal.set_wakeup_fd(self.waker, warn_on_full_buffer=False)
        handler = _signal.signal(_signal.SIGCHLD, lambda *_: None)
        _signal.pthread_sigmask(_signal.SIG_UNBLOCK, [_signal.SIGCHLD])
        parent, child = os.getpid(), None
        while child is None:
            if self.retired and not self.children:
                os._exit(0)
            if self.preparing and not self.unprepared and not self.translators:
                self.preparing, self.pages = False, Pages()
                self.control.send(messages.PREPARED)
            waiting = [self.control.fd, self.woken, *self.translators]
            ready = select.select(waiting, [], [], 0 if self.unprepared else None)[0]
            if self.woken in ready:
                os.read(self.woken, 4096)
                self.reap()
            elif self.control.fd in ready:
                child = self.obey()
            elif ready:
                self.take_patterns(self.translators.pop(ready[0]))
            else:
                self.prepared.prepare_code(self.unprepared.pop())
        process.block_signals()
        _signal.set_wakeup_fd(-1)
        process.die_with(parent)
        sock, number, with_terminal = child
        for fd in (self.woken, self.waker, *self.translators):
            os.close(fd)
        master = self.lead_session(sock, number) if with_terminal else None
        os.setpgid(0, 0)
        _signal.signal(_signal.SIGCHLD, handler)
        self.control.close()
        return sock, master

    def obey(self) -> tuple[int, int, bool] | None:
        """Carries out an order. In a new child it returns socket, job number and whether with a terminal."""
        try:
            (order, *details), fds = self.control.receive()
        except EOFError:
            self.end()
        if order == messages.RETIRE:
            self.retired = True
        elif order == messages.PREPARE:
            self.prepare(details[0])
        for sock in fds:
            pid = process.fork()
            if pid == 0:
                return sock, details[0], details[1]
            os.close(sock)
            if pid > 0:
                self.children[pid] = details[0]
        return None

    def end(self) -> NoReturn:
        for pid in self.children:
            os.kill(pid, _signal.SIGKILL)
        for pid in self.children:
            os.waitpid(pid, 0)
        os._exit(0)

    def reap(self) -> None:
        while True:
            try:
                pid, status = os.waitpid(-1, os.WNOHANG | os.WUNTRACED)
            except ChildProcessError:
                return
            if pid == 0:
                return
            if pid in self.children:  # The others are translators, and snapshots that calls took.
                self.control.send(messages.CHILD_STATUS, self.children[pid], status)
                if not os.WIFSTOPPED(status):
                    del self.children[pid]

    def lead_session(self, sock: int, number: int) -> int | None:
        """Becomes the leader of a session with a new terminal, and returns only in its foreground child."""
        try:
            master, terminal = os.openpty()
        except OSError:
            return None
        os.setsid()
        libc.call("ioctl", terminal, _TIOCSCTTY, 0)
        leader, pid = os.getpid(), process.fork()
        if pid == 0:
            process.die_with(leader)
            os.setpgid(0, 0)
            os.tcsetpgrp(terminal, os.getpid())
            os.close(terminal)
            return master
        for fd in (sock, master, terminal):
            os.close(fd)
        while pid > 0:
            status = os.waitpid(pid, os.WUNTRACED)[1]
            self.control.send(messages.CHILD_STATUS, number, status)
            if not os.WIFSTOPPED(status):
                break
        try:
            # When a session's leader ends, the foreground group gets SIGHUP. The program may have left
            # processes in that group, so the leader takes the foreground first.
            os.tcsetpgrp(os.open("/dev/tty", os.O_RDWR), leader)
        finally:
            os._exit(0)

    def prepare(self, missed: list[Any]) -> None:
        """Prepares what a call needed. Patterns are compiled by a process that is then thrown away."""
        self.preparing = True
        self.unprepared += [each for each in missed if type(each) is str]
        patterns = [each for each in missed if type(each) is tuple]
        if not patterns or self.translators:
            return
        ours, theirs = wire.pair()
        if process.fork() == 0:
            try:
                for fd in (ours, self.control.fd):
                    os.close(fd)
                Channel(theirs).write(marshal.dumps(translate(patterns)))
            finally:
                os._exit(0)
        os.close(theirs)
        self.translators[ours] = Channel(ours)

    def take_patterns(self, translator: Channel) -> None:
        try:
            message = translator.try_receive()
        except EOFError:
            message = [], []
        if message is None:
            self.translators[translator.fd] = translator
            return
        translator.close()
        for arguments, flags in message[0]:
            self.prepared.prepare_pattern(arguments, flags)
