"""What a worker has learned from earlier calls. It decides where snapshots are taken, and never a result."""
from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from host.record.facts import Question

    # The name of a module, and whether its import has ended or is about to begin.
    Boundary = tuple[str, bool]


class Lessons:
    def __init__(self, varying: frozenset[Question] = frozenset(),
                 restless: frozenset[Question] = frozenset(), hints: frozenset[Boundary] = frozenset(),
                 compiled: tuple[int, ...] = ()) -> None:
        # Questions whose answers have differed between calls. A snapshot just before one is of use.
        self.varying = varying
        # Stamps that change from call to call. A snapshot after one would never be used.
        self.restless = restless
        # Boundaries at which a snapshot would have been of use, as a call found out when it was too late.
        self.hints = hints
        # Hashes of the paths, and of the texts, of the modules that calls have compiled, the latest last.
        self.compiled = compiled

    def fields(self) -> tuple[Any, ...]:
        """Returns the arguments that make a copy in another process."""
        return self.varying, self.restless, self.hints, self.compiled
