"""The dispatcher's account of its snapshots: which one fits a call, and which to give up.

The snapshots form a tree. Each has the facts that were read since its parent was taken.
Time is counted in calls here, so that no decision depends on a clock.
"""
from __future__ import annotations

import os

from host.call import messages
from host.dispatch.digests import Digests
from host.interpreter.paths import steady
from host.record.facts import STAMP_KINDS, Facts
from host.record.lessons import Lessons
from host.system.wire import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

    from host.record.facts import Question
    from host.record.lessons import Boundary

MOST_SNAPSHOTS = 32
# However much a worker is allowed, its snapshots take no more than this, or than a few of the largest.
USUAL_MEMORY, _LARGEST_THAT_FIT = 256 << 20, 6
# Once so many snapshots, or bytes of them, have been taken in vain, only repeated calls are recorded.
_MOST_UNUSED, _MOST_UNUSED_MEMORY = 8, 96 << 20
_MOST_REMEMBERED = 256
# An earlier version of a file may come back, as with a switch of branches, but is awaited only so many calls.
_MOST_OUTDATED = 12
_FILE_KINDS = ("content", "bytecode", "compiled", "module_head", "listing", "modules")
_MOST_COMPILED = 2000
_UNKNOWN_INTERVAL = 16  # A command line that has come for the first time is expected again after this.
_PENALTY_FOR_DELAY = 4  # A snapshot that was not used when it was expected to be soon loses its worth.
_BONUS_FOR_USE = 1.25  # keeps a snapshot that has served a call from giving way to an equal that has not


class Snapshot:
    def __init__(self, parent: Snapshot | None, control: Channel, facts: dict[Question, object]) -> None:
        self.parent, self.facts = parent, facts
        self.control: Channel | None = control  # until it is given up
        self.children: list[Snapshot] = []
        self.pid = 0
        self.position = 0  # how far the program had come: imports begun, plus imports ended
        self.seconds = 0.0  # of imports that it holds
        self.memory = 0  # all that it has resident at first, and its proportional share once that is measured
        self.calls = 0
        self.outdated = 0  # how many calls in a row have found another version of a file that it has read
        self.last_used = 0  # by Tree.calls
        self.interval = _UNKNOWN_INTERVAL  # how many calls lay between its last two uses, or are expected to

    def walk(self) -> Iterator[Snapshot]:
        yield self
        for child in self.children:
            yield from child.walk()

    def saving(self) -> float:
        """Returns the seconds that a call would lose if it had to resume from an earlier snapshot."""
        earlier = self.parent
        while earlier and not earlier.control:
            earlier = earlier.parent
        return max(self.seconds - (earlier.seconds if earlier else 0.0), 0.001)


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
    def __init__(self, control: Channel, allowed_memory: int) -> None:
        self.root = Snapshot(None, control, {})
        self.allowed_memory = allowed_memory
        self.calls = 0
        self.lessons = Lessons()
        self.digests = Digests()
        # The stamps that have made snapshots stale, each as the last call found it.
        self.edited: dict[Question, object] = {}
        # The sizes of the snapshots that were taken since a call last resumed from a new one.
        self.unused: list[int] = []
        # By the hash of a directory and command line: how often it has come, and when it last did.
        self.repeats: dict[int, tuple[int, int]] = {}
        # The command lines that have resumed from a new snapshot. Each is recorded once when others are not.
        self.proven: set[int] = set()
        self.chose_new = False  # for the last call
        self.given_up: list[Snapshot] = []  # for the dispatcher, which ends their spares

    # Choosing.

    def choose(self, facts: Facts) -> Snapshot:
        """Returns the fitting snapshot that has come furthest."""
        restless = frozenset(each for each, then in self.edited.items() if facts.answer(each) != then)
        self.lessons.restless = restless
        self.edited = {each: facts.answer(each) for each in restless}
        best, waiting = self.root, self.root.children[:]
        while waiting:
            snapshot = waiting.pop()
            question = self.misfit(snapshot, facts)
            if question is None:
                waiting += snapshot.children
                snapshot.outdated = 0
                # Times from different recordings are too unsteady to tell which has come further.
                if snapshot.control and (snapshot.position, snapshot.seconds) > (best.position, best.seconds):
                    best = snapshot
            else:
                self.learn_from_misfit(snapshot, question, facts)
        self.calls += 1
        self.chose_new = best.calls == 0 and best is not self.root
        if self.chose_new:
            self.unused = []
        best.calls += 1
        best.interval, best.last_used = self.calls - best.last_used, self.calls
        return best

    def misfit(self, snapshot: Snapshot, facts: Facts) -> Question | None:
        """Returns a question that keeps a call from resuming from a snapshot."""
        for question in facts.differences(snapshot.facts):
            kind, about = question
            then, now = snapshot.facts[question], facts.known[question]
            if kind != "stamp" or not self.digests.is_same(about, then, now):
                return question
        return None

    def learn_from_misfit(self, snapshot: Snapshot, question: Question, facts: Facts) -> None:
        kind, about = question
        is_stale = kind in STAMP_KINDS and about.startswith("/")  # A file never gets an earlier stamp back.
        if kind in _FILE_KINDS and (about if type(about) is str else about[0]).startswith("/"):
            snapshot.outdated += 1
        if is_stale or snapshot.outdated > _MOST_OUTDATED:
            for each in list(snapshot.walk()):
                self.give_up(each)
        if is_stale and len(self.edited) < _MOST_REMEMBERED:
            self.edited[question] = facts.known[question]
        is_upgrade = kind in STAMP_KINDS and steady(about)
        if not is_upgrade and len(self.lessons.varying) < _MOST_REMEMBERED:
            self.lessons.varying |= {question}

    def learn_from_call(self, hints: frozenset[Boundary], compiled: list[int]) -> None:
        self.lessons.compiled = (*self.lessons.compiled, *compiled)[-_MOST_COMPILED:]
        if len(self.lessons.hints) < _MOST_REMEMBERED:
            self.lessons.hints |= hints

    def count_command(self, facts: Facts) -> tuple[bool, int]:
        """Returns whether a call is worth recording, and after how many calls its like is expected again."""
        if len(self.repeats) > _MOST_REMEMBERED:
            self.repeats.clear()
            self.proven.clear()
        key = hash((os.getcwd(), *facts.request["line"]))
        count, last = self.repeats.get(key, (0, self.calls - _UNKNOWN_INTERVAL))
        count += 1
        self.repeats[key] = count, self.calls
        in_vain = len(self.unused) >= _MOST_UNUSED or sum(self.unused) >= _MOST_UNUSED_MEMORY
        if self.chose_new:
            self.proven.add(key)
        elif in_vain and key in self.proven:
            self.proven.remove(key)
            in_vain = False
        return not in_vain or count in (2, 4) or count % 8 == 0, self.calls - last

    # Keeping.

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
        snapshot.last_used = self.calls
        if snapshot.memory > self.allowed_memory:
            self.give_up(snapshot)
        self.unused.append(snapshot.memory if snapshot.control else 0)
        self.trim()
        for (kind, about), answer in snapshot.facts.items():
            if kind == "stamp" and type(answer) is tuple and about.startswith("/") and snapshot.control:
                self.digests.want(about, answer)
        return snapshot

    def living(self) -> list[Snapshot]:
        return [each for each in self.root.walk() if each.control and each is not self.root]

    def room(self) -> int:
        """Returns the bytes that the snapshots leave for spares. It is negative if they take too much."""
        sizes = [each.memory for each in self.living()]
        sensible = max(USUAL_MEMORY, _LARGEST_THAT_FIT * max(sizes, default=0))
        return min(self.allowed_memory, sensible) - sum(sizes)

    def worth(self, snapshot: Snapshot) -> float:
        """Returns the seconds that a snapshot is expected to save, per call and per byte."""
        overdue = max(self.calls - snapshot.last_used - snapshot.interval, 0)
        wait = max(snapshot.interval, 1) + _PENALTY_FOR_DELAY * overdue
        bonus = _BONUS_FOR_USE if snapshot.calls else 1
        return bonus * snapshot.saving() / wait / max(snapshot.memory, 1)

    def trim(self, most: int = MOST_SNAPSHOTS) -> None:
        """Gives up those that are worth least, until the others are few enough and fit."""
        while living := self.living():
            if len(living) <= most and self.room() >= 0:
                break
            self.give_up(min(living, key=self.worth))

    def give_up(self, snapshot: Snapshot) -> None:
        """Lets a snapshot's process end after its calls. Its facts stay while its descendants need them."""
        if snapshot.control:
            snapshot.control.send(messages.RETIRE)
            snapshot.control = None
            self.given_up.append(snapshot)
            if snapshot.calls:
                self.unused = []  # The calls that it served must be recorded again.
        while snapshot.parent and not snapshot.control and not snapshot.children:
            if snapshot in snapshot.parent.children:
                snapshot.parent.children.remove(snapshot)
            snapshot = snapshot.parent
