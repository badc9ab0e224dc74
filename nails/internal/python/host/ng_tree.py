"""The dispatcher's account of its snapshots: which one fits a call, and which to give up.

The snapshots form a tree. Each has the facts that were read since its parent was taken.
"""
from __future__ import annotations

import os

from ng_facts import Facts, steady
from ng_wire import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

    from ng_facts import Question

MOST_SNAPSHOTS = 32
_MOST_UNUSED = 8
_MOST_REMEMBERED = 256


class Snapshot:
    def __init__(self, parent: Snapshot | None, control: Channel, facts: dict[Question, object]) -> None:
        self.parent, self.facts = parent, facts
        self.control: Channel | None = control  # until it is given up
        self.children: list[Snapshot] = []
        self.position = 0  # how far the program had come: imports begun, plus imports ended
        self.seconds = 0.0  # of imports that it holds
        self.memory = 0
        self.calls = self.last_used = 0

    def walk(self) -> Iterator[Snapshot]:
        yield self
        for child in self.children:
            yield from child.walk()


def likely_next(chain: list[Snapshot]) -> Snapshot:
    """Guesses which snapshot the next call will use, from the one that a call used and those that it took."""
    if chain[0].parent is not None:
        return chain[0]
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
        self.clock = 0
        self.varying: frozenset[Question] = frozenset()
        # The stamps that have made snapshots stale, each as the last call found it, and those that
        # had changed again by then. A snapshot after one of the latter would never be used.
        self.edited: dict[Question, object] = {}
        self.restless: frozenset[Question] = frozenset()
        self.unused = 0  # snapshots that were taken since a call first resumed from one
        self.repeats: dict[int, int] = {}
        self.given_up: list[Snapshot] = []

    def choose(self, facts: Facts) -> Snapshot:
        """Returns the fitting snapshot that holds most."""
        self.restless = frozenset(each for each, then in self.edited.items() if facts.answer(each) != then)
        self.edited = {each: facts.answer(each) for each in self.restless}
        best, waiting = self.root, self.root.children[:]
        while waiting:
            snapshot = waiting.pop()
            question = facts.first_difference(snapshot.facts)
            if question is None:
                waiting += snapshot.children
                # Times from different recordings are too unsteady to tell which has come further.
                if snapshot.control and (snapshot.position, snapshot.seconds) > (best.position, best.seconds):
                    best = snapshot
                continue
            if question[0] in ("stamp", "link_stamp") and question[1].startswith("/"):
                for each in list(snapshot.walk()):  # A stamp never comes back.
                    self.give_up(each)
                if len(self.edited) < _MOST_REMEMBERED:
                    self.edited[question] = facts.known[question]
            if question[0] != "stamp" or not steady(question[1]):
                if len(self.varying) < _MOST_REMEMBERED:
                    self.varying |= {question}
        self.clock += 1
        if best.calls == 0 and best is not self.root:
            self.unused = 0
        best.calls, best.last_used = best.calls + 1, self.clock
        return best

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
        snapshot.last_used = self.clock
        while len(living := self.living()) > MOST_SNAPSHOTS or living and self.memory() > self.most_memory:
            # One that has been of use stays longer, but must not keep the new one from its chance.
            oldest = min(living, key=lambda each: (each is snapshot, each.last_used + 8 * bool(each.calls)))
            self.give_up(snapshot if snapshot.control and snapshot.memory > self.most_memory else oldest)
        return snapshot

    def living(self) -> list[Snapshot]:
        return [each for each in self.root.walk() if each.control and each is not self.root]

    def memory(self) -> int:
        return sum(each.memory for each in self.living())

    def give_up(self, snapshot: Snapshot) -> None:
        """Lets a snapshot's process end after its calls. Its facts stay while its descendants need them."""
        if snapshot.control:
            snapshot.control.send("retire")
            snapshot.control = None
            self.given_up.append(snapshot)
        while snapshot.parent and not snapshot.control and not snapshot.children:
            if snapshot in snapshot.parent.children:
                snapshot.parent.children.remove(snapshot)
            snapshot = snapshot.parent
