"""Watches the clock and the process id, which no fact can stand for.

Recording ends when a program reads them, except where the result is only put aside for later: then
each call that resumes gets a value of its own, and recording ends when the program uses the value.
"""
from __future__ import annotations

import posix
import time

from host.interpreter.frames import next_instructions
from host.interpreter.hooks import plain
from host.interpreter.layout import exempt_from_collector
from host.record.reasons import ReadsClock, ReadsProcessId, Reason
from host.record.recorder import Recorder
from host.system import libc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any

    from host.interpreter.hooks import Rule

# Only the difference of two readings of these means anything.
_STOPWATCHES = "monotonic perf_counter process_time thread_time".split()
_OTHER_CLOCKS = [name + "_ns" for name in _STOPWATCHES]
_OTHER_CLOCKS += "time time_ns clock_gettime clock_gettime_ns".split()
_DATE_FIELDS = [[("LOAD_ATTR", name)] for name in "tm_year tm_mon tm_mday year month day date".split()]
_FLOAT_KEEPS = ("__new__", "__getattribute__", "__doc__", "__getformat__", "fromhex", "from_number")
_SUBTRACTIONS = (("BINARY_OP", 10), ("BINARY_SUBTRACT", 0))
_MOST_TIMES = 1000


class Clock:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder, self.hooks = recorder, recorder.hooks
        self.times: list[tuple[float, Any]] = []  # the floats that were put aside, and the clock of each
        self.Time = self.make_time_type()
        hooks = recorder.hooks
        for name in _STOPWATCHES + _OTHER_CLOCKS:
            hooks.function(getattr(time, name, None), self.renewable(ReadsClock()))
        for function in (posix.getpid, posix.getppid):
            hooks.function(function, self.renewable(ReadsProcessId()))
        for name in ("localtime", "gmtime", "ctime", "asctime"):
            hooks.function(getattr(time, name), hooks.with_arguments(self.convert))
        hooks.function(time.strftime, hooks.with_arguments(self.format))
        recorder.when_imported("_datetime", self.watch_datetime)
        recorder.on_resume.append(self.renew_times)

    def convert(self, frame: FrameType, when: object = None) -> None:
        if when is None:
            self.read(None, frame)

    def format(self, _: FrameType | None, pattern: str, when: object = None) -> None:
        """A pattern that shows no more than the day depends only on the date."""
        if when is None and all(part[:1] in "YymdbBaAjF" and part for part in pattern.split("%")[1:]):
            self.recorder.depend("date")
        elif when is None:
            self.recorder.end_before(ReadsClock())

    def read(self, _: object, frame: FrameType) -> None:
        """Code that at once takes the year, month or day of the result depends only on the date."""
        if next_instructions(frame, 1) in _DATE_FIELDS:
            self.recorder.depend("date")
        else:
            self.recorder.end_before(ReadsClock())

    def watch_datetime(self, module: Any) -> None:
        def now(function: Any, frame: FrameType) -> Any:
            def strftime(pattern: str, *zone: object) -> Any:
                hooks.run(self.format, None, pattern)
                return plain(function)(*zone).strftime(pattern)

            def call(*zone: Any, **keywords: Any) -> Any:
                if zone not in ((), (None,), (module.timezone.utc,)) or keywords:
                    # The fact for the date covers only the local zone and UTC.
                    hooks.run(self.recorder.end_before, ReadsClock())
                elif after == [("LOAD_ATTR", "strftime")]:
                    members = {"strftime": staticmethod(lambda pattern: strftime(pattern, *zone))}
                    return type("datetime", (), members)  # It reads the clock once it knows the pattern.
                else:
                    hooks.run(self.read, None, frame)
                return plain(function)(*zone, **keywords)

            after = next_instructions(frame, 1)
            if after in _DATE_FIELDS or after == [("LOAD_ATTR", "strftime")] and function.__self__ in types:
                return call
            return self.renewable(ReadsClock())(function, frame)

        def today(function: Any, frame: FrameType) -> Any:
            if function.__self__ is module.date:
                self.recorder.depend("date")
            else:
                self.read(None, frame)
            # today calls time.time, which must not end recording.
            return (lambda: hooks.run(plain(function))) if self.recorder.active else None

        hooks, types = self.hooks, (module.date, module.datetime)
        hooks.method(module.datetime, "now", lambda _: now)
        hooks.method(module.datetime, "utcnow", lambda _: self.read)
        hooks.method(module.date, "today", lambda cls: today if cls in types else self.read)

    def renewable(self, reason: Reason) -> Rule:
        """Returns the rule for a function whose result may be put aside. The next bytecode tells."""
        def rule(function: Any, frame: FrameType) -> Any:
            after = next_instructions(frame, 4) or [("", "")]
            operation, name = after[0]
            use = next((each for each in after if not each[0].startswith("LOAD_")), ("", ""))
            at_top = frame.f_code.co_name == "<module>" and frame.f_locals is frame.f_globals
            to_global = operation == "STORE_GLOBAL" or operation == "STORE_NAME" and at_top
            if to_global and function.__name__ not in _STOPWATCHES:
                def notice(_: FrameType, *args: object) -> Any:
                    again = plain(function), args
                    return lambda value: self.keep_global(frame.f_globals, str(name), again, value, reason)
            elif function.__name__ in _STOPWATCHES and len(self.times) < _MOST_TIMES and (
                    use[0].startswith(("STORE_", "RETURN_VALUE")) or use in _SUBTRACTIONS):
                def notice(_: FrameType, *args: object) -> Any:
                    return lambda value: self.keep_time(value, function)
            else:
                return self.recorder.end_before(reason)
            return self.hooks.with_arguments(notice)(function, frame)

        return rule

    def keep_global(self, namespace: dict[str, Any], name: str, again: tuple[Any, Any], value: object,
                    reason: Reason) -> None:
        """Lets START = time.time() pass, until the program looks START up."""
        def look(_: object) -> None:
            looks.append(None)
            if len(looks) > 1:  # The first is the assignment.
                self.recorder.end_before(reason)

        def check() -> None:
            if not looks or namespace.get(name) is not value:
                self.recorder.end_after(reason)

        def renew() -> None:
            nonlocal value
            namespace[name] = value = again[0](*again[1])

        looks: list[None] = []
        namespace[name] = value
        self.hooks.variables(namespace, {name: look})
        self.recorder.before_snapshot.append(check)
        self.recorder.on_resume.append(renew)

    def keep_time(self, value: float, clock: Any) -> None:
        """Lets self.start = time.monotonic() pass, until the program computes with the value."""
        self.times.append((value, clock))
        self.hooks.retype(value, self.Time)

    def renew_times(self) -> None:
        for value, clock in self.times:
            libc.view(id(value) + object.__basicsize__, 8).cast("d")[0] = clock()

    def make_time_type(self) -> type:
        """Returns a subclass of float that ends recording when a value is used, except to take a duration."""
        def used(name: str) -> property:
            def get(value: float) -> Any:
                self.hooks.run(self.recorder.end_before, ReadsClock())
                return vars(float)[name].__get__(value)

            return property(get)

        def subtract(value: float, other: Any) -> Any:
            if type(other) is not type(value):
                self.hooks.run(self.recorder.end_before, ReadsClock())
            elif not self.recorder.imports.stack:
                self.hooks.run(self.recorder.before_duration)
            return float.__sub__(value, other)

        members: dict[str, object] = {name: used(name) for name in vars(float) if name not in _FLOAT_KEEPS}
        members.update(__slots__=(), __module__="builtins", __sub__=subtract)
        cls = type("float", (float,), members)
        exempt_from_collector(cls)
        return cls
