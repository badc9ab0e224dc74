"""Notes the facts that a running call depends on, and decides when it is worth a snapshot.

A snapshot is right for every call with the same facts, since that call would have come to the same
state. Recording ends at the first thing that no fact can stand for, such as a write or the time.
"""
from __future__ import annotations

import _thread
import sys

from ng_facts import Facts
from ng_hooks import Hooks
from ng_imports import Imports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from ng_facts import Question

    # The name of a module, and whether its import has ended or is about to begin.
    Boundary = tuple[str, bool]

MOST_FACTS = 20000


class Recorder:
    facts: Facts  # answers for the call that this process runs now

    def __init__(self, imports: Imports, take_snapshot: Callable[[], object]) -> None:
        self.imports, self.take_snapshot = imports, take_snapshot
        self.hooks = Hooks(lambda error: self.spoil(f"could not be recorded ({error!r})"))
        self.on = True
        self.noted: dict[Question, object] = {}
        self.fresh: dict[Question, object] = {}  # the facts since the last snapshot
        self.saved = 0.0  # the time of the imports that the last snapshot holds
        self.counted = 0.0  # the imports up to this time are no reason for another snapshot
        self.taken = 0  # how many snapshots this call has paid for
        self.ending = ""  # why recording has ended
        self.obstacle = ""  # why the last snapshot that was due could not be taken
        self.leaving = ""  # the module whose code has just run, while the guards look at what it did

        # What other calls have shown: which facts differ, and where a snapshot would have been of use.
        self.varying: frozenset[Question] = frozenset()
        self.restless: frozenset[Question] = frozenset()  # the stamps that differ from call to call
        self.hints: frozenset[Boundary] = frozenset()
        self.clean: Boundary | None = None  # the last one at which a snapshot was possible

        # A guard runs between imports and before a snapshot. It looks for what no hook could announce.
        self.guards: list[Callable[[], object]] = []
        self.before_snapshot: list[Callable[[], object]] = []
        # These run in a snapshot's child: ahead of its call, and when it has its caller's values.
        self.on_fork: list[Callable[[], object]] = []
        self.on_resume: list[Callable[[], object]] = []
        # Says whether a library is known to be right, perhaps after a repair, although it does something.
        self.excused: Callable[[str], bool] = lambda reason: False
        self.after_import: dict[str, list[Callable[..., object]]] = {}
        self.watched: dict[str, object] = {}  # the module that those have last been called with
        imports.boundary = lambda name, ended: self.hooks.run(self.boundary, name, ended)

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
        self.leaving = name if ended else ["the program", *self.imports.stack][-2]
        clean, self.leaving = self.guarded(), ""
        if clean:
            self.clean = name, ended
            if self.clean in self.hints:
                self.consider(last=True)

    def guarded(self) -> bool:
        for guard in self.guards:
            if self.on:
                guard()
        return self.on

    def depend(self, kind: str, about: object = None, varies: bool = False) -> None:
        """Notes a fact that the program is about to read. Before one that varies, a snapshot is of use."""
        question = kind, about
        if question in self.noted or not self.on:
            return
        if varies or question in self.varying:
            self.consider()
        if question in self.restless:
            self.stop(f"reads {about!r}, which keeps changing")
        self.note(question)

    def note(self, question: Question, answer: object = None) -> None:
        if question not in self.noted and self.on:
            answer = self.facts.answer(question) if answer is None else answer
            self.noted[question] = self.fresh[question] = answer
            if len(self.noted) > MOST_FACTS:
                self.stop(f"reads more than {MOST_FACTS} things")

    def consider(self, last: bool = False) -> None:
        """Takes a snapshot if it would save more than it costs. This may return in another call."""
        if not self.on or _thread.get_ident() != self.imports.thread:
            return
        if self.imports.covered:
            return  # The loader has the source's time in its variables.
        self.imports.charge()
        unsaved = self.imports.seconds - max(self.saved, self.counted)
        least = 0.0 if last and not self.saved else max(0.003, self.saved * (0.04 if last else 0.2))
        if unsaved > least and self.guarded():
            for step in self.before_snapshot:
                step()
            if self.on:
                self.taken += 1
                self.take_snapshot()

    def before_duration(self) -> None:
        """A snapshot may hold a measured duration only for the sake of the imports that follow it."""
        self.consider(last=not self.taken)
        self.counted = self.imports.seconds

    def stop(self, reason: str) -> None:
        """Ends recording, since the program is about to do something that a snapshot cannot repeat."""
        if self.on and not self.excused(reason):
            self.consider(last=True)
            self.end(reason)

    def spoil(self, reason: str, hint: Boundary | None = None) -> None:
        """Ends recording, since the program has done such a thing. The next call takes a snapshot first."""
        if self.on:
            self.suggest(hint)
            self.end(reason)

    def suggest(self, boundary: Boundary | None) -> None:
        """Has later calls consider a snapshot at a boundary that this one has passed, by default the last."""
        if boundary := boundary or self.clean:
            self.hints |= {boundary}

    def end(self, reason: str) -> None:
        if self.on:
            self.on, self.imports.boundary, self.imports.cover = False, None, None
            where = self.leaving or (self.imports.stack or ["the program"])[-1]
            self.ending = f"{where} {self.obstacle or reason}"
            self.hooks.remove()
            self.guards, self.before_snapshot, self.on_fork, self.on_resume = [], [], [], []

    def unheld(self) -> list[tuple[str, float, str]]:
        """Returns the costliest packages that came after the last snapshot, and why no other was taken."""
        costs: dict[str, float] = {}
        for name, seconds in self.imports.costs.items():
            package = str(name).partition(".")[0]
            costs[package] = costs.get(package, 0.0) + seconds
        return [(name, costs[name], self.ending) for name in sorted(costs, key=costs.__getitem__)[:-11:-1]]
