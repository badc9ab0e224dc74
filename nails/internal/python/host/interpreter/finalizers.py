"""Finds objects whose destruction does more than free memory."""
from __future__ import annotations

import _io  # type: ignore[import]
import _warnings
import _weakref
import gc
import sys

from host.interpreter.bytecode import handles_exceptions

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The finalizers of these modules, and of copies in other packages, only tidy objects that are in memory.
_TIDY = ("weakref", "_weakrefset", "importlib._bootstrap", "_frozen_importlib", "functools", "logging",
         "threading", "asgiref.local", "matplotlib.transforms", "matplotlib.cbook", "pyparsing.core",
         "sqlalchemy.event.registry")
_FILES = (_io.FileIO, _io.BufferedReader, _io.BufferedWriter, _io.BufferedRandom, _io.TextIOWrapper)
_Generator = type(_ for _ in ())


def _candidates(objects: list[Any]) -> list[Any]:
    """Returns the objects whose type has a finalizer."""
    kinds = {kind for kind in set(map(type, objects))
             if kind is _weakref.ref or any("__del__" in vars(base) for base in kind.__mro__)}
    return [each for each in objects if type(each) in kinds]


class Frozen:
    """The objects of a snapshot, which the collector leaves alone so that their pages stay shared."""

    def __init__(self) -> None:
        self.candidates: list[Any] = []  # weak references to those that have a finalizer
        self.complete = True

    def freeze(self) -> None:
        """Hides all objects from the collector, after noting those with a finalizer."""
        for each in _candidates(gc.get_objects()):
            try:
                self.candidates.append(_weakref.ref(each))
            except TypeError:
                self.complete &= not _pending(each)
        gc.freeze()

    def thaw(self) -> None:
        gc.unfreeze()
        self.candidates, self.complete = [], True

    def pending(self) -> list[Any]:
        """Returns the objects, frozen or not, that have a finalizer yet to run."""
        if not self.complete:
            self.thaw()
        alive = [each for reference in self.candidates if (each := reference()) is not None]
        return list(filter(_pending, alive + _candidates(gc.get_objects())))


def _tidy(function: object) -> bool:
    module = getattr(function, "__module__", None)
    return module is None or module.rpartition("._vendor.")[2] in _TIDY


def _warns_of_open_files() -> bool:
    filters = getattr(sys.modules.get("warnings"), "filters", _warnings.filters)
    for action, message, category, module, _ in filters:
        if issubclass(ResourceWarning, category) and (action != "ignore" or message is module is None):
            return bool(action != "ignore")
    return True


def _closes_like(kind: Any, base: Any) -> bool:
    """Tells whether a class has the finalizer of a file, which does nothing once the file is closed."""
    names = ("__del__", "closed", "__getattribute__")
    return base in kind.__mro__ and all(getattr(kind, name) is getattr(base, name) for name in names)


def _pending(each: Any) -> bool:
    kind = type(each)
    if kind is _weakref.ref:
        return not _tidy(each.__callback__)
    if kind is _Generator:
        # One that has not started, has ended or handles no exception has nothing to clean up.
        suspended = getattr(each, "gi_suspended", each.gi_frame and each.gi_frame.f_lasti >= 0)
        return bool(suspended and (each.gi_yieldfrom is not None or handles_exceptions(each.gi_code)))
    for base in (_io.StringIO, _io.BytesIO):
        if issubclass(kind, base):
            return kind.close is not base.close or kind.__del__ is not base.__del__
    if any(_closes_like(kind, base) for base in _FILES):
        try:
            return not each.closed and (kind not in _FILES or each.writable() or _warns_of_open_files())
        except ValueError:  # It was detached.
            return False
    if kind.__module__ == "subprocess" and kind.__name__ == "Popen":
        return bool(each._child_created and each.returncode is None)
    return type(kind.__del__) is not type(_tidy) or not _tidy(kind.__del__)
