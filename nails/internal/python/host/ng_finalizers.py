"""Finds objects whose destruction does more than free memory."""
from __future__ import annotations

import _io  # type: ignore[import]
import _weakref

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Weak references whose callbacks come from these modules only tidy a container.
_TIDY = (None, "weakref", "_weakrefset", "importlib._bootstrap", "_frozen_importlib", "functools", "logging",
         "threading")
_Generator = type(_ for _ in ())


def pending(objects: list[Any], verdicts: dict[type, bool]) -> list[Any]:
    """Returns the objects that have a finalizer yet to run. Verdicts remembers which types have one."""
    kinds = set(map(type, objects))
    for kind in kinds.difference(verdicts):
        verdicts[kind] = kind is _weakref.ref or any("__del__" in vars(base) for base in kind.__mro__)
    kinds = set(filter(verdicts.get, kinds))
    return [each for each in objects if type(each) in kinds and _pending(each)] if kinds else []


def _pending(each: Any) -> bool:
    kind = type(each)
    if kind is _weakref.ref:
        callback = each.__callback__
        return getattr(callback, "__module__", None) not in _TIDY or callback is print
    if kind is _Generator:
        # One that has not started, or has ended, has nothing to clean up.
        return bool(getattr(each, "gi_suspended", each.gi_frame and each.gi_frame.f_lasti >= 0))
    for base in (_io.StringIO, _io.BytesIO):
        if issubclass(kind, base):
            return kind.close is not base.close or kind.__del__ is not base.__del__
    if kind in (_io.FileIO, _io.BufferedReader, _io.BufferedWriter, _io.BufferedRandom, _io.TextIOWrapper):
        try:
            return not each.closed
        except ValueError:  # It was detached.
            return False
    return True
