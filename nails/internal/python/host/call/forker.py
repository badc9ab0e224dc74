"""The process of a snapshot: a program stopped in mid-run, which forks a child for each call.

It has the program's state, so it must not run the program's code, import anything or flush a stream.
"""
from __future__ import annotations

import _signal  # type: ignore[import]
import marshal
import os
import select

from host.call import messages, session
from host.interpreter.prepared import Prepared, translate
from host.system import process, wire
from host.system.pages import Pages
from host.system.wire import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn


class Forker:
    """Obeys the dispatcher, and tells it when a child stops or ends. It begins with all signals blocked."""

    def __init__(self, control: int, prepared: Prepared, name: bytes) -> None:
        """name is that of a process which runs the program."""
        self.control, self.prepared, self.name = Channel(control), prepared, name
        self.pages: Pages | None = None  # Many snapshots never fork, so these are listed only when one does.
        self.preparing = False
        self.children: dict[int, int] = {}  # the dispatcher's job number for each process id
        self.leaders: set[int] = set()  # the children that lead a session, and speak for themselves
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
        child = None
        while child is None:
            if self.retired and not self.children:
                os._exit(0)
            if self.preparing and not self.unprepared and not self.translators:
                self.preparing, self.pages = False, None  # The mappings have grown.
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
        number, (sock, *to_dispatcher) = child
        for fd in (self.woken, self.waker, *self.translators):
            os.close(fd)
        self.control.close()
        master = session.lead(number, sock, Channel(to_dispatcher[0]), self.name) if to_dispatcher else None
        os.setpgid(0, 0)
        _signal.signal(_signal.SIGCHLD, handler)
        return sock, master

    def obey(self) -> tuple[int, list[int]] | None:
        """Carries out an order. In a new child it returns the job's number and channels."""
        try:
            (order, *details), fds = self.control.receive()
        except EOFError:
            self.end()
        if order == messages.RETIRE:
            self.retired = True
        elif order == messages.PREPARE:
            self.prepare(details[0])
        elif order == messages.FORK and fds:
            self.pages = self.pages or Pages()
            pid = process.fork()
            if pid == 0:
                return details[0], fds
            for fd in fds:
                os.close(fd)
            if pid > 0:
                self.children[pid] = details[0]
                if len(fds) > 1:
                    self.leaders.add(pid)
        return None

    def end(self) -> NoReturn:
        for pid in self.children:
            os.kill(pid, _signal.SIGKILL)
        for pid in self.children:
            os.waitpid(pid, 0)
        os._exit(0)

    def reap(self) -> None:
        for pid, status in process.changed_children():
            if pid in self.children and pid not in self.leaders:
                self.control.send(messages.CHILD_STATUS, self.children[pid], pid, status)
            elif os.WIFSTOPPED(status):
                process.signal(pid, _signal.SIGCONT)  # a leader, a translator, or a snapshot that a call took
            if not os.WIFSTOPPED(status):
                self.children.pop(pid, None)
                self.leaders.discard(pid)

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
