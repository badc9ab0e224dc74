"""Ends recording when the program handles a signal, since that is an input too."""
from __future__ import annotations

import _signal  # type: ignore[import]
import _thread
import os

from host.record.reasons import Other
from host.record.recorder import Recorder
from host.system.descriptors import out_of_the_way


class Signals:
    """The interpreter writes a byte to a pipe for each signal that has a handler."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.fds: list[int] = []
        recorder.before_snapshot.append(self.check)
        recorder.hooks.undo.append(self.close)

    def open(self) -> None:
        self.fds = [out_of_the_way(fd) for fd in os.pipe()]
        for fd in self.fds:
            os.set_blocking(fd, False)
        _signal.set_wakeup_fd(self.fds[1], warn_on_full_buffer=False)

    def check(self) -> None:
        try:
            os.read(self.fds[0], 1)
        except BlockingIOError:
            return
        self.recorder.end(Other("got a signal"))

    def close(self) -> None:
        if _thread.get_ident() != self.recorder.imports.thread:
            return  # Only the main thread can take the pipe from the interpreter.
        if self.fds:
            _signal.set_wakeup_fd(-1)
        while self.fds:
            os.close(self.fds.pop())
