"""Watches what a program takes from the status of a directory.

A directory's stamp changes with each file that is made in it, and most programs want only its mode.
So the stamp becomes a fact only if the program uses more than st_mode, or keeps the result.
"""
from __future__ import annotations

import os
import sys

from host.interpreter.layout import set_type, subclass
from host.record.reasons import ReadsJustChanged
from host.record.recorder import Recorder
from host.system.stamps import file_clock, settled, stamp_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from host.record.facts import Question

_UNWATCHED = ("st_mode", "__getattribute__", "__class_getitem__")


class Statuses:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.Status: type | None = None
        # The results that are watched, each with its question and stamp. The first is the host's own,
        # and shows how many references a result has when the program has dropped it.
        self.unused: list[tuple[os.stat_result, Question, Any]] = []
        recorder.before_snapshot.append(self.note_all)

    def watch(self, result: os.stat_result, question: Question) -> None:
        if self.Status is None:
            self.Status = self.make_type()
            self.watch(os.stat_result(range(10)), question)
        stamp = stamp_of(result) if self.unused and settled(result.st_ctime_ns, file_clock()) else None
        self.unused.append((result, question, stamp))
        self.recorder.hooks.retype(result, self.Status)

    def note_all(self) -> None:
        """Notes the stamp of each result that the program still has, since it may compare two."""
        counts = [sys.getrefcount(each[0]) for each in self.unused]
        kept = [each for each, count in zip(self.unused, counts) if count > counts[0]]
        del self.unused[1:]
        for result, question, stamp in kept:
            set_type(result, os.stat_result)
            if stamp is None:
                self.recorder.end_after(ReadsJustChanged(question[1]))
            self.recorder.note(question, stamp)

    def make_type(self) -> type:
        def used(name: str) -> property:
            def get(result: os.stat_result) -> Any:
                self.recorder.hooks.run(self.note_all)
                set_type(result, os.stat_result)
                return getattr(result, name)

            return property(get)

        inherited = {**vars(tuple), **vars(os.stat_result)}
        # The interpreter looks for the numbers of fields in the type itself.
        members: dict[str, object] = {name: value for name, value in inherited.items() if type(value) is int}
        members.update({name: used(name) for name, value in inherited.items()
                        if hasattr(value, "__get__") and name not in _UNWATCHED})
        return subclass(os.stat_result, {**members, "__module__": "os"})
