"""The modules that a nail's definition has imported ahead of its program, and which to suggest for that."""
from __future__ import annotations

import builtins

from host.interpreter.paths import has_package
from host.record.reasons import ReadsClock
from host.record.recorder import Recorder, costliest_packages

_WORTH_PRELOADING = 0.02  # seconds


class Preloads:
    def __init__(self, recorder: Recorder, names: list[str]) -> None:
        self.recorder, self.names = recorder, names
        self.failures: list[tuple[str, float, str]] = []  # as Recorder.unheld lists packages
        self.has_resumed = False  # This call began at a snapshot other than the root.

    def run(self) -> None:
        """Imports the modules. They are recorded as the program is, but may keep an earlier time."""
        if not self.names:
            return
        recorder, excused = self.recorder, self.recorder.excused
        recorder.excused = lambda reason: isinstance(reason, ReadsClock) or excused(reason)
        try:
            for name in self.names:
                self.load(name)
        finally:
            recorder.excused = excused
        recorder.hooks.run(recorder.consider_snapshot, True)

    def load(self, name: str) -> None:
        """One definition serves many environments, so a module that one of them lacks stops no call."""
        try:
            builtins.__import__(name, {})
        except Exception as error:
            self.failures.append((name, 0.0, f"preload failed with {type(error).__name__}: {error}"))

    def suggestions(self) -> list[str]:
        """Returns the installed packages on which this call has spent much time itself."""
        imports = self.recorder.imports
        # What a worker's first call has put into snapshots says nothing about later calls.
        costs = {**imports.earlier_costs, **imports.costs} if self.has_resumed else imports.costs
        hopeless = [name.partition(".")[0] for name in (*self.names, self.recorder.ending.partition(" ")[0])]
        return [name for name, seconds in costliest_packages(costs)
                if seconds > _WORTH_PRELOADING and name not in hopeless and has_package(name)]
