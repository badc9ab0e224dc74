"""The dispatcher's account of its snapshots: which one fits a call, and which to give up.

The snapshots form a tree. Each has the facts that were read since its parent was taken.
"""
from __future__ import annotations

import os

from host.call import messages
from host.interpreter.paths import steady
from host.record.facts import Facts
from host.record.lessons import Lessons
from host.system.wire import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

    from host.record.facts import Question
    from host.record.lessons import Boundary

MOST_SNAPSHOTS = 32
_MOST_UNUSED = 8
_MOST_REMEMBERED = 256
_MOST_COMPILED = 1000
_GRACE_FOR_USE = 8  # A snapshot that has served a call counts as used this many calls later than it was.


class Snapshot:
    def __init__(self, parent: Snapshot | None, control: Channel, facts: dict[Question, object]) -> None:
        self.parent, self.facts = parent, facts
        self.control: Channel | None = control  # until it is given up
        self.children: list[Snapshot] = []
        self.position = 0  # how far the program had come: imports begun, plus imports ended
        self.seconds = 0.0  # of imports that it holds
        self.memory = 0
        self.calls = 0
        self.last_used = 0  # by Tree.calls

    def walk(self) -> Iterator[Snapshot]:
        yield self
        for child in self.children:
            yield from child.walk()


def likely_next(chain: list[Snapshot]) -> Snapshot:
    """Guesses which snapshot the next call will use, from the one that a call used and those that it took."""
    if chain[0].parent is not None:
        return chain[0]
    # After a call from the root, the next one is likely to have other arguments.
    general = chain[:2]
    for snapshot in chain[2:]:
        if ("arguments", None) in general[-1].facts or ("arguments", None) in snapshot.facts:
            break
        general.append(snapshot)
    return general[-1]


class Tree:
    def __init__(self, control: Channel, most_memory: int) -> None:
        self.root = Snapshot(None, control, {})
        self.most_memory = most_memory
        self.calls = 0
        self.lessons = Lessons()
        # The stamps that have made snapshots stale, each as the last call found it.
        self.edited: dict[Question, object] = {}
        self.unused = 0  # snapshots that were taken since a call first resumed from one
        self.repeats: dict[int, int] = {}  # how often each command line has come, by its hash
        self.given_up: list[Snapshot] = []  # for the dispatcher, which ends their spares

    def choose(self, facts: Facts) -> Snapshot:
        """Returns the fitting snapshot that has come furthest."""
        restless = frozenset(each for each, then in self.edited.items() if facts.answer(each) != then)
        self.lessons.restless = restless
        self.edited = {each: facts.answer(each) for each in restless}
        best, waiting = self.root, self.root.children[:]
        while waiting:
            snapshot = waiting.pop()
            question = facts.first_difference(snapshot.facts)
            if question is None:
                waiting += snapshot.children
                # Times from different recordings are too unsteady to tell which has come further.
                if snapshot.control and (snapshot.position, snapshot.seconds) > (best.position, best.seconds):
                    best = snapshot
            else:
                self.learn_from_misfit(snapshot, question, facts)
        self.calls += 1
        if best.calls == 0 and best is not self.root:
            self.unused = 0
        best.calls += 1
        best.last_used = self.calls
        return best

    def learn_from_misfit(self, snapshot: Snapshot, question: Question, facts: Facts) -> None:
        kind, about = question
        if kind in ("stamp", "link_stamp") and about.startswith("/"):
            for each in list(snapshot.walk()):  # A file never gets an earlier stamp back.
                self.give_up(each)
            if len(self.edited) < _MOST_REMEMBERED:
                self.edited[question] = facts.known[question]
        is_upgrade = kind == "stamp" and steady(about)
        if not is_upgrade and len(self.lessons.varying) < _MOST_REMEMBERED:
            self.lessons.varying |= {question}

    def learn_from_call(self, hints: frozenset[Boundary], compiled: list[int]) -> None:
        self.lessons.compiled = (*self.lessons.compiled, *compiled)[-_MOST_COMPILED:]
        if len(self.lessons.hints) < _MOST_REMEMBERED:
            self.lessons.hints |= hints

    def worth_recording(self, facts: Facts) -> bool:
        """Once many snapshots have gone unused, only a repeated call is recorded, and not each time."""
        if len(self.repeats) > _MOST_REMEMBERED:
            self.repeats.clear()
        key = hash((os.getcwd(), *facts.request["line"]))
        count = self.repeats[key] = self.repeats.get(key, 0) + 1
        return self.unused < _MOST_UNUSED or count in (2, 4) or count % 8 == 0

    def add(self, parent: Snapshot, snapshot: Snapshot) -> Snapshot:
        """Returns the snapshot that later ones of the same call descend from."""
        for twin in parent.children:
            if twin.control and twin.facts == snapshot.facts and twin.position == snapshot.position:
                self.give_up(snapshot)
                return twin
        parent.children.append(snapshot)
        while parent.parent is not None and parent not in parent.parent.children:
            parent.parent.children.append(parent)  # It was given up while the call ran.
            parent = parent.parent
        self.unused += 1
        snapshot.last_used = self.calls
        self.make_room_for(snapshot)
        return snapshot

    def make_room_for(self, new: Snapshot) -> None:
        def worth(snapshot: Snapshot) -> tuple[bool, int]:
            # One that has been of use stays longer, but must not keep the new one from its chance.
            return snapshot is new, snapshot.last_used + (_GRACE_FOR_USE if snapshot.calls else 0)

        if new.memory > self.most_memory:
            self.give_up(new)
        while living := self.living():
            if len(living) <= MOST_SNAPSHOTS and self.memory() <= self.most_memory:
                break
            self.give_up(min(living, key=worth))

    def living(self) -> list[Snapshot]:
        return [each for each in self.root.walk() if each.control and each is not self.root]

    def memory(self) -> int:
        return sum(each.memory for each in self.living())

    def give_up(self, snapshot: Snapshot) -> None:
        """Lets a snapshot's process end after its calls. Its facts stay while its descendants need them."""
        if snapshot.control:
            snapshot.control.send(messages.RETIRE)
            snapshot.control = None
            self.given_up.append(snapshot)
        while snapshot.parent and not snapshot.control and not snapshot.children:
            if snapshot in snapshot.parent.children:
                snapshot.parent.children.remove(snapshot)
            snapshot = snapshot.parent
