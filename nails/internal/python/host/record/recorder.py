"""Notes the facts that a running call depends on, and decides when it is worth a snapshot.

Recording ends at the first thing that no fact can stand for, such as a write or the time.
"""
from __future__ import annotations

import _thread
import sys

from host.interpreter.hooks import Hooks
from host.interpreter.imports import Imports
from host.record.facts import Facts
from host.record.lessons import Lessons
from host.record.reasons import Other, Reason

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from host.record.facts import Kind, Question
    from host.record.lessons import Boundary

MOST_FACTS = 20000
# A snapshot must hold this many more seconds of imports than the one before it, and this share more.
_LEAST_GAIN = 0.003
_LEAST_SHARE, _LEAST_SHARE_OF_LAST = 0.2, 0.04
_MOST_REPORTED = 10


class Recorder:
    facts: Facts  # answers for the call that this process runs now

    def __init__(self, imports: Imports, take_snapshot: Callable[[], object]) -> None:
        self.imports, self.take_snapshot = imports, take_snapshot
        self.hooks = Hooks(lambda error: self.end_after(Other(f"could not be recorded ({error!r})")),
                           lambda method: self.end_before(Other(f"takes {method} from its class")))
        self.active = True
        self.lessons = Lessons()
        self.noted: dict[Question, object] = {}
        self.new_facts: dict[Question, object] = {}  # those noted since the last snapshot
        self.held_seconds = 0.0  # of the imports that the last snapshot holds
        self.last_boundary: Boundary | None = None  # the last one at which a snapshot was possible
        self.just_ran = ""  # the module whose code has just run, while the checks look at what it did
        self.obstacle: Reason | None = None  # why the last snapshot that was due could not be taken
        self.ending = ""  # where and why recording has ended, in words for people

        # Checks run between imports and before a snapshot. They look for what no hook could announce.
        self.checks: list[Callable[[], object]] = []
        self.before_snapshot: list[Callable[[], object]] = []
        self.on_boundary: list[Callable[[bool], object]] = []  # These are told whether an import has ended.
        # These run in a snapshot's child: ahead of its call, and when it has its caller's values.
        self.on_fork: list[Callable[[], object]] = []
        self.on_resume: list[Callable[[], object]] = []
        # Says whether a library is known to be right, perhaps after a repair, in spite of a reason.
        self.excused: Callable[[Reason], bool] = lambda reason: False
        # By a module's name: the functions to call with it, and the module that they were last called with.
        self.after_import: dict[str, list[Callable[..., object]]] = {}
        self.watched: dict[str, object] = {}
        imports.on_boundary = lambda name, ended: self.hooks.run(self.boundary, name, ended)

    def resume(self, facts: Facts, lessons: Lessons) -> None:
        """Goes on in another call, whose process was forked from a snapshot."""
        self.facts, self.lessons = facts, lessons
        self.obstacle = None
        for step in self.on_resume:
            step()

    def when_imported(self, name: str, watch: Callable[..., object]) -> None:
        """Has a function called with a module as soon as that is imported, which it may be already."""
        self.after_import.setdefault(name, []).append(watch)
        if name in sys.modules:
            self.watched[name] = sys.modules[name]
            watch(sys.modules[name])

    def boundary(self, name: str, ended: bool) -> None:
        module = sys.modules.get(name) if ended and name in self.after_import else None
        if module is not None and module is not self.watched.get(name):
            self.watched[name] = module
            for watch in self.after_import[name]:
                watch(module)
        self.just_ran = name if ended else ["the program", *self.imports.stack][-2]
        self.run_checks()
        self.just_ran = ""
        if self.active:
            self.last_boundary = name, ended
            if self.last_boundary in self.lessons.hints:
                self.consider_snapshot(last=True)
            for step in self.on_boundary:
                step(ended)

    def run_checks(self) -> None:
        for check in self.checks:
            if self.active:
                check()

    def current_module(self) -> str:
        """Returns the module to which whatever happens now is put down."""
        if self.just_ran:
            return self.just_ran
        return self.imports.stack[-1] if self.imports.stack else "the program"

    # Facts.

    def depend(self, kind: Kind, about: object = None, varies: bool = False) -> None:
        """Notes a fact that the program is about to read. If it is likely to vary, a snapshot comes first."""
        question = kind, about
        if question in self.noted or not self.active:
            return
        if varies or question in self.lessons.varying:
            self.consider_snapshot()
        if question in self.lessons.restless:
            self.end_before(Other(f"reads {about!r}, which keeps changing"))
        self.note(question)

    def note(self, question: Question, answer: object = None) -> None:
        """Notes a fact without a snapshot before it, as for one that the program has read already."""
        if question not in self.noted and self.active:
            answer = self.facts.answer(question) if answer is None else answer
            self.noted[question] = self.new_facts[question] = answer
            if len(self.noted) > MOST_FACTS:
                self.end_before(Other(f"reads more than {MOST_FACTS} things"))

    def has_read(self, kind: Kind, about: object = None) -> bool:
        return (kind, about) in self.noted

    # Snapshots.

    def consider_snapshot(self, last: bool = False) -> None:
        """Takes a snapshot if it would save more than it costs. This may return in another call.

        last says that there may be no further chance, so that a smaller gain will do.
        """
        if not self.is_worth_snapshot(last):
            return
        self.run_checks()
        for step in self.before_snapshot:
            step()
        if self.active:
            self.take_snapshot()

    def is_worth_snapshot(self, last: bool) -> bool:
        if not self.active or _thread.get_ident() != self.imports.thread:
            return False
        self.imports.charge()
        return self.imports.seconds - self.held_seconds > self.least_gain(last)

    def least_gain(self, last: bool) -> float:
        if last and not self.held_seconds:
            return 0.0
        return max(_LEAST_GAIN, self.held_seconds * (_LEAST_SHARE_OF_LAST if last else _LEAST_SHARE))

    def cut(self) -> dict[Question, object]:
        """Returns the facts for a snapshot that is being taken: those since the last one."""
        facts, self.new_facts = self.new_facts, {}
        self.held_seconds = self.imports.seconds
        return facts

    def suggest(self, boundary: Boundary | None = None) -> None:
        """Has later calls consider a snapshot at a boundary that this one has passed, by default the last."""
        boundary = boundary or self.last_boundary
        if boundary:
            self.lessons.hints |= {boundary}

    # The end.

    def end_before(self, reason: Reason) -> None:
        """Takes a last snapshot and ends, since the program is about to do what a snapshot cannot repeat."""
        if self.active and not self.excused(reason):
            self.consider_snapshot(last=True)
            self.end(reason)

    def end_after(self, reason: Reason, hint: Boundary | None = None) -> None:
        """Ends, since the program has already done such a thing. The next call takes a snapshot before it."""
        if self.active:
            self.suggest(hint)
            self.end(reason)

    def end(self, reason: Reason) -> None:
        if self.active:
            self.active = False
            self.imports.on_boundary = self.imports.load_source = None
            self.ending = f"{self.current_module()} {self.obstacle or reason}"
            self.hooks.remove()
            self.checks, self.before_snapshot, self.on_fork, self.on_resume = [], [], [], []

    def unheld(self) -> list[tuple[str, float, str]]:
        """Returns the costliest packages that came after the last snapshot, and why no other was taken."""
        return [(name, seconds, self.ending) for name, seconds in costliest_packages(self.imports.costs)]


def costliest_packages(costs: dict[str, float]) -> list[tuple[str, float]]:
    """Adds up the seconds of modules by their top-level package."""
    sums: dict[str, float] = {}
    for name, seconds in costs.items():
        package = str(name).partition(".")[0]
        sums[package] = sums.get(package, 0.0) + seconds
    return sorted(sums.items(), key=lambda each: -each[1])[:_MOST_REPORTED]
