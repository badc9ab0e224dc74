"""Watches the generators of the module random. One that the system has seeded must not be in a snapshot."""
from __future__ import annotations

import sys

from host.record.reasons import DrawsRandom, Other, SeedsGenerator
from host.record.recorder import Recorder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any

    from host.interpreter.hooks import Rule


class Generators:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder, self.hooks = recorder, recorder.hooks
        # Both are by id: those that the program has seeded itself, and those that each call seeds again.
        self.repeatable: dict[int, Any] = {}
        self.renewed: dict[int, Any] = {}
        recorder.when_imported("_random", self.watch)

    def watch(self, module: Any) -> None:
        def reseed() -> None:
            for generator in self.renewed.values():
                base.seed(generator)

        base = module.Random
        self.hooks.method(base, "seed", self.seeding)
        for name in ("random", "getrandbits", "getstate", "setstate"):
            self.hooks.method(base, name, self.drawing)
        self.hooks.variables(vars(module), {"Random": self.base_looked_up})
        self.recorder.on_fork.append(reseed)
        inherited = getattr(sys.modules.get("random"), "_inst", None)  # A .pth file has imported it.
        if inherited is not None:
            self.renewed[id(inherited)] = inherited
            for name in ("random", "getrandbits"):
                self.hooks.function(getattr(sys.modules["random"], name), self.drawing(inherited))

    def base_looked_up(self, frame: FrameType | None) -> None:
        """An instance of the base class itself seeds itself, without a call that could be hooked."""
        if frame is None or frame.f_globals.get("__name__") != "random":
            self.recorder.end_before(Other("uses _random.Random"))

    def seeding(self, generator: Any) -> Rule:
        def notice(_: FrameType, seed: object = None) -> None:
            self.repeatable.pop(id(generator), None)
            self.renewed.pop(id(generator), None)
            if seed is None:
                self.recorder.end_before(SeedsGenerator())
            (self.renewed if seed is None else self.repeatable)[id(generator)] = generator

        return self.hooks.with_arguments(notice)

    def drawing(self, generator: Any) -> Rule:
        def rule(*_: object) -> None:
            if id(generator) not in self.repeatable:
                self.recorder.end_before(DrawsRandom())

        return rule
