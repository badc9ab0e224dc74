"""The places at which libraries put the time or their process id aside, for use after their imports.

Each call that resumes gets a value of its own there. That is right only as long as nothing has copied or
used the value, which is known of these places and cannot be seen in general.
"""
from __future__ import annotations

import sys

from host.interpreter.builtin_functions import plain
from host.interpreter.bytecode import next_instructions
from host.libraries.pytest_imports import is_known_pytest
from host.record.reasons import Other
from host.record.recorder import Recorder
from host.system import libc
from host.watch.clock import Clock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any

# By module: the variables that its body sets to a reading. Recording ends when one is looked up.
_VARIABLES = {
    "logging": ("_startTime",),
    "SCons.Script": ("start_time",),
    "execnet.gateway_base": ("pid",),
    "hypothesis.internal.observability": ("_imported_at",),
}
_OWN_REFERENCES = 3  # to such a reading: the module's, the renewal's, and the argument of getrefcount
_SHARED_INTEGERS = range(257)  # The interpreter has one object for each.
# The functions in which pytest starts a stopwatch before it has collected its tests.
_STOPWATCHES = {
    "_pytest.terminal": ("__init__", "pytest_sessionstart", "pytest_collection", "report_collect"),
    "_pytest.runner": ("from_call",),
    "_pytest.junitxml": ("pytest_sessionstart",),
}


def _starts_stopwatch(frame: Any) -> bool:
    while frame.f_back and frame.f_globals.get("__name__") == "_pytest.timing":
        frame = frame.f_back
    if frame.f_code.co_name not in _STOPWATCHES.get(frame.f_globals.get("__name__"), ()):
        return False
    return is_known_pytest() and frame.f_locals.get("when", "collect") == "collect"


class Renewals:
    def __init__(self, recorder: Recorder, clock: Clock) -> None:
        self.recorder = recorder
        self.readings: list[tuple[float, Any]] = []  # of stopwatches, each with its clock
        clock.renewal = self.renewal
        recorder.on_resume.append(self.restart_stopwatches)

    def renewal(self, function: Any, frame: FrameType) -> Any:
        def keep_variable(_: FrameType, *args: object) -> Any:
            return lambda value: self.renew_variable(frame.f_globals, str(name), value, again, args)

        def keep_reading(_: FrameType) -> Any:
            return lambda value: self.readings.append((value, again))

        module = str(frame.f_globals.get("__name__")).rpartition("._vendor.")[2]
        again, hooks = plain(function), self.recorder.hooks
        operation, name = (next_instructions(frame, 1) or [("", "")])[0]
        in_body = operation == "STORE_NAME" and frame.f_locals is frame.f_globals
        sets_global = in_body or operation == "STORE_GLOBAL"
        if sets_global and name in _VARIABLES.get(module, ()):
            return hooks.with_arguments(keep_variable)(function, frame)
        if function.__name__ in ("time", "perf_counter") and _starts_stopwatch(frame):
            return hooks.with_arguments(keep_reading)(function, frame)
        return None

    def restart_stopwatches(self) -> None:
        """A reading may be in the variables of a running function, so the float itself is changed."""
        for reading, clock in self.readings:
            libc.view(id(reading) + object.__basicsize__, 8).cast("d")[0] = clock()

    def renew_variable(self, namespace: dict[str, Any], name: str, value: object, again: Any,
                       args: tuple[object, ...]) -> None:
        is_assigned, reason = False, Other(f"uses {namespace['__name__']}.{name}")

        def look(_: object) -> None:
            nonlocal is_assigned
            if is_assigned:
                self.recorder.end_before(reason)
            is_assigned = True  # The first lookup is that of the assignment.

        def check() -> None:
            # A copy of the whole namespace, as from a frame's f_globals, looks no name up.
            is_copied = sys.getrefcount(value) > _OWN_REFERENCES and value not in _SHARED_INTEGERS
            if not is_assigned or is_copied or namespace.get(name) is not value:
                self.recorder.end_after(reason)

        def renew() -> None:
            nonlocal value
            namespace[name] = value = again(*args)

        namespace[name] = value
        self.recorder.hooks.variables(namespace, {name: look})
        self.recorder.before_snapshot.append(check)
        self.recorder.on_resume.append(renew)
