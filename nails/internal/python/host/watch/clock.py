"""Watches the clock and the process id, which no fact can stand for.

Recording ends when a program reads them, unless its bytecode shows that it takes no more than the date.
"""
from __future__ import annotations

import posix
import time

from host.interpreter.builtin_functions import plain
from host.interpreter.bytecode import next_instructions
from host.record.reasons import ReadsClock, ReadsProcessId, Reason
from host.record.recorder import Recorder
from host.watch.caller import Caller

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable, Optional

    from host.interpreter.hooks import Rule

    # Gets a function and its caller's frame. For a place at which a library's rule gives each call a value
    # of its own, it returns what to call in the function's place.
    Renewal = Callable[[Any, FrameType], Optional[Callable[..., Any]]]

_CLOCKS = "time monotonic perf_counter process_time thread_time clock_gettime".split()
_DATE_FIELDS = "tm_year tm_mon tm_mday year month day date".split()


def _shows_only_date(pattern: object) -> bool:
    return type(pattern) is str and all(part and part[0] in "YymdbBaAjF" for part in pattern.split("%")[1:])


def _takes_only_date(frame: FrameType) -> bool:
    """Tells whether the result of a frame's current call is at once reduced to the year, month or day."""
    return next_instructions(frame, 1) in [[("LOAD_ATTR", name)] for name in _DATE_FIELDS]


class Clock:
    def __init__(self, recorder: Recorder, caller: Caller) -> None:
        self.recorder, self.caller = recorder, caller
        self.renewal: Renewal = lambda function, frame: None
        self.unformatted: list[object] = []  # results of datetime.now() whose strftime is about to be called
        recorder.before_snapshot.append(self.check_unformatted)
        hooks = recorder.hooks
        for name in _CLOCKS:
            hooks.function(getattr(time, name, None), self.ending(ReadsClock()))
            hooks.function(getattr(time, name + "_ns", None), self.ending(ReadsClock()))
        for function in (posix.getpid, posix.getppid):
            hooks.function(function, self.ending(ReadsProcessId()))
        for name in ("localtime", "gmtime", "ctime", "asctime"):
            hooks.function(getattr(time, name), hooks.with_arguments(self.convert))
        hooks.function(time.strftime, hooks.with_arguments(self.format))
        recorder.when_imported("_datetime", self.watch_datetime)

    def ending(self, reason: Reason) -> Rule:
        def rule(function: Any, frame: FrameType) -> Any:
            stand_in = self.renewal(function, frame)
            if stand_in is None:
                self.recorder.end_before(reason)
            return stand_in

        return rule

    def read(self, only_date: bool) -> None:
        if only_date and self.caller.zone_is_settled:
            self.recorder.depend("date", self.caller.zones())
        else:
            self.recorder.end_before(ReadsClock())

    def convert(self, frame: FrameType, when: object = None) -> None:
        if when is None:
            self.read(_takes_only_date(frame))

    def format(self, _: FrameType, pattern: object, when: object = None) -> None:
        if when is None:
            self.read(_shows_only_date(pattern))

    def check_unformatted(self) -> None:
        if self.unformatted:
            self.recorder.end_after(ReadsClock())

    def formatting(self, moment: object) -> Rule | None:
        """In datetime.now().strftime(pattern), only the pattern tells how much of the time is used."""
        def notice(_: FrameType, format: object = None) -> None:
            self.unformatted = [each for each in self.unformatted if each is not moment]
            if not _shows_only_date(format):
                self.recorder.end_after(ReadsClock())

        is_now = any(each is moment for each in self.unformatted)
        return self.recorder.hooks.with_arguments(notice) if is_now else None

    def watch_datetime(self, module: Any) -> None:
        def now(function: Any, frame: FrameType) -> Any:
            def notice(_: FrameType, tz: object = None) -> Any:
                self.read(tz is None or tz is module.timezone.utc)  # The fact covers no other zone.
                return self.unformatted.append if is_formatted else None

            is_formatted = next_instructions(frame, 1) == [("LOAD_ATTR", "strftime")]
            # The constructor of a subclass would see the time of day.
            if function.__self__ is module.datetime and (is_formatted or _takes_only_date(frame)):
                return hooks.with_arguments(notice)(function, frame)
            return self.ending(ReadsClock())(function, frame)

        def today(function: Any, frame: FrameType) -> Any:
            cls = function.__self__
            self.read(cls is module.date or cls is module.datetime and _takes_only_date(frame))
            # today calls time.time, which must not end recording.
            return (lambda: hooks.run(plain(function))) if self.recorder.active else None

        hooks = self.recorder.hooks
        hooks.method(module.datetime, "now", lambda _: now)
        hooks.method(module.datetime, "utcnow", lambda _: now)
        hooks.method(module.date, "strftime", self.formatting)
        hooks.method(module.date, "today", lambda _: today)
