"""The dispatcher's event loop."""
from __future__ import annotations

import _signal  # type: ignore[import]
import os
import select
import time

from host.system.wire import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    Action = Callable[[], object]


class Events:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self.readers: dict[int, Action] = {}
        self.poll = select.poll()
        self.timers: dict[object, tuple[float, Action]] = {}

    def listen(self, channel: Channel, reader: Action) -> None:
        self.readers[channel.fd] = reader
        self.poll.register(channel.fd, select.POLLIN)

    def ignore(self, channel: Channel) -> None:
        if self.readers.pop(channel.fd, None):
            self.poll.unregister(channel.fd)

    def close(self, channel: Channel) -> None:
        self.ignore(channel)
        channel.close()

    def on_child_signal(self, action: Action) -> None:
        def read() -> None:
            os.read(woken, 4096)
            action()

        woken, waker = os.pipe()
        os.set_blocking(waker, False)
        _signal.set_wakeup_fd(waker, warn_on_full_buffer=False)
        _signal.signal(_signal.SIGCHLD, lambda *_: None)
        self.listen(Channel(woken), read)

    def after(self, seconds: float, key: object, action: Action) -> None:
        """Has an action run later, in place of any that is still waiting under the same key."""
        self.timers[key] = self.clock() + seconds, action

    def run_once(self) -> None:
        """Waits for input or for the next timer, and runs what is due."""
        wait = None
        if self.timers:
            wait = max(min(due for due, _ in self.timers.values()) - self.clock(), 0) * 1000
        for fd, _ in self.poll.poll(wait):
            if fd in self.readers:  # An earlier reader may have closed it.
                self.readers[fd]()
        now = self.clock()
        for key in [key for key, (due, _) in self.timers.items() if due <= now]:
            self.timers.pop(key)[1]()
