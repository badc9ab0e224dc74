"""Turns the import system's search for a module into facts."""
from __future__ import annotations

import _frozen_importlib_external as external  # type: ignore[import]
import os
import posix
import sys

from host.interpreter import paths
from host.interpreter.builtin_functions import plain
from host.interpreter.paths import installed, steady
from host.record.facts import matching
from host.record.recorder import Recorder
from host.system import stamps
from host.watch.files import Files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any


class Searches:
    def __init__(self, recorder: Recorder, files: Files) -> None:
        self.recorder, self.files = recorder, files
        # For each directory that users edit: its entries, and the modules that were looked for in it.
        self.searched: dict[str, tuple[list[str], set[str]]] = {}
        self.call_directory = ""  # is set only if sys.path begins with each call's own directory
        self.watch_imports()
        recorder.before_snapshot.append(self.note_searches)

    def watch_imports(self) -> None:
        def path_stat(path: Any) -> Any:
            if ("stamp", path) not in noted or path == self.call_directory:
                run(self.import_stat, sys._getframe(1), path)
            return stat(path)  # The import system catches its errors.

        noted, run, stat = self.recorder.noted, self.recorder.hooks.run, plain(posix.stat)
        self.recorder.hooks.attribute(external, "_path_stat", path_stat)

    def import_stat(self, finder: FrameType, path: str) -> None:
        """Of a directory that is searched for a module, only the entries by that module's name count."""
        here, path = self.call_directory, str.__str__(os.fsdecode(path))
        if here and path == here and here not in paths.PATH:
            path = "."
        elif here and path.startswith(here.rstrip("/")) and (installed(here) or not installed(path)):
            if not self.recorder.has_read("directory"):
                # It is too late for a snapshot: the search has the directory in its variables.
                self.recorder.note(("directory", None))
                self.recorder.suggest()
        if ("stamp", path) in self.recorder.noted:
            return
        if steady(path):
            self.files.stamp(path)
        elif finder.f_code.co_name == "find_spec" and "tail_module" in finder.f_locals:
            if path not in self.searched:
                try:
                    self.searched[path] = os.listdir(path), set()
                except OSError:
                    self.recorder.note(("listing", path))
                    return
            self.searched[path][1].add(finder.f_locals["tail_module"])
        elif stamps.is_directory(max(self.recorder.facts.answer(("mode", path)), 0)):
            self.recorder.note(("mode", path))
        elif finder.f_code.co_name == "_path_is_mode_type":
            self.files.depend("mode", path)
        else:
            self.files.stamp(path)

    def note_searches(self) -> None:
        for path, (entries, names) in self.searched.items():
            wanted = frozenset(names)
            self.recorder.note(("modules", (path, wanted)), matching(entries, wanted))
        self.searched = {}
