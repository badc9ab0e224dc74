"""Finds what an import left behind in the process, by comparing before and after."""
from __future__ import annotations

import _locale  # type: ignore[import]
import _socket
import _warnings
import gc
import os
import select
import sys

import ng_finalizers
import ng_native
from ng_caller import STREAMS, streams, umask
from ng_spies import CHANCE, Spy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_CONTAINERS = (dict, list, set)


def _loaded(module: str, name: str) -> Any:
    return getattr(sys.modules.get(module), name, None)


def hook_lists() -> list[list[Any]]:
    """Returns the lists that imports commonly add to. Such additions are made again for each call."""
    return [sys.meta_path, sys.path_hooks, _warnings.filters]


def _add(target: list[Any], front: list[Any], back: list[Any]) -> Callable[[], None]:
    def add() -> None:
        # The program may be inside warnings.catch_warnings, which uses a copy.
        filters = target is hook_lists()[-1]
        now = (_loaded("warnings", "filters") or target) if filters else target
        last = [each for each in back if each not in now]
        now[:] = front + [each for each in now if each not in front] + last
        if filters:
            getattr(_warnings, "_filters_mutated", tuple)()

    return add


class Traces:
    """The state of the process, from one look to the next."""

    def __init__(self) -> None:
        self.output, writer = os.pipe()
        os.dup2(writer, 1)
        os.dup2(writer, 2)
        os.close(writer)
        # A module that fills the pipe must fail, since nothing reads it meanwhile.
        os.set_blocking(1, False)
        self.state = self.read_state()
        self.verdicts: dict[type, bool] = {}
        self.makers: dict[int, str] = {}
        self.first_lists = self.lists = [each[:] for each in hook_lists()]
        self.first_streams = self.streams = streams()
        self.references = self.count_references()
        gc.freeze()

    def close(self) -> None:
        os.close(self.output)
        vars(sys).update(self.first_streams)
        for target, first in zip(hook_lists(), self.first_lists):
            target[:] = first

    @staticmethod
    def read_state() -> dict[str, object]:
        root, generator = _loaded("logging", "root"), _loaded("random", "_inst")
        return {
            "starts a thread": ng_native.threads(),
            "keeps a file open": ng_native.descriptors(),
            "changes sys.path or sys.argv": (sys.path[:], sys.argv[:]),
            "changes the umask": umask(),
            "changes the locale": _locale.setlocale(_locale.LC_ALL),
            "changes the interpreter": (
                sys.getrecursionlimit(), sys.getswitchinterval(), gc.isenabled(), gc.get_threshold(),
                getattr(sys, "get_int_max_str_digits", int)(), _socket.getdefaulttimeout()),
            "sets up logging": (root.handlers[:], root.level, root.manager.disable) if root else ([], 30, 0),
            CHANCE: generator and generator.getstate(),
        }

    def printed(self) -> bool:
        try:
            for stream in STREAMS[1:]:
                stream.flush()
        except (OSError, ValueError):
            return True
        ng_native.call("fflush", 0)
        return bool(select.select([self.output], [], [], 0)[0] and os.read(self.output, 1 << 20))

    def faults(self, module: str) -> list[str]:
        """Returns what has happened since the last look and would reach every later call."""
        before, self.state = self.state, self.read_state()
        found = [what for what, value in self.state.items() if value != before[what]]
        if self.printed():
            found.append("prints")
        objects = gc.get_objects()
        gc.freeze()
        for each in self.suspect(objects):
            self.makers[id(each)] = module
        return found

    def suspect(self, objects: list[Any]) -> list[Any]:
        self.verdicts[_loaded("random", "Random")] = True
        return ng_finalizers.pending(objects, self.verdicts)

    def survivors(self) -> dict[str, str]:
        """Returns the modules that keep an object which every call would finalize, or draw alike from."""
        gc.unfreeze()
        gc.collect()
        return {
            self.makers[id(each)]: f"keeps an object of type {type(each).__name__}"
            for each in self.suspect(gc.get_objects())
            if id(each) in self.makers and each is not _loaded("random", "_inst")
        }

    def count_references(self) -> dict[str, int]:
        return {name: sys.getrefcount(stream) + sys.getrefcount(getattr(stream, "buffer", self))
                for name, stream in self.streams.items()}

    def stream_changes(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Returns the standard streams that were kept since the last look, and those that were put in sys."""
        old, counts = self.streams, self.count_references()
        new = {name: stream for name, stream in streams().items() if stream is not old[name]}
        kept = {name: old[name] for name in old if name in new or counts[name] > self.references[name]}
        self.streams = {**old, **new}
        return kept, new

    def additions(self) -> list[Callable[[], None]]:
        """Returns functions that repeat what was added to the hook lists since the last look."""
        before, self.lists = self.lists, [each[:] for each in hook_lists()]
        result = []
        for target, old, new in zip(hook_lists(), before, self.lists):
            if new != old:
                kept = [i for i, each in enumerate(new) if each in old] or [0]
                back = [each for each in new[kept[0]:] if each not in old]
                result.append(_add(target, new[:kept[0]], back))
        return result


class Snapshot:
    """The globals of a module that another imports, to see whether that one changes them."""

    def __init__(self, module: Any, standard: bool) -> None:
        self.globals, self.standard = vars(module), standard
        self.before = dict(self.globals)
        # Traces looks after the standard streams, and counts the references to them.
        self.ignored = list(streams()) if module is sys else []
        for name in self.ignored:
            del self.before[name]
        self.tables = [] if standard else [
            (name, value, len(value)) for name, value in self.before.items()
            if type(value) in _CONTAINERS and not name.startswith("__")
        ]

    def untouched(self) -> bool:
        try:
            return bool(self.globals == self.before)
        except Exception:  # Not all values can be compared.
            return False

    def excused(self, name: str, value: object) -> bool:
        """Tells whether a module has most likely set this itself, when it was first used."""
        return (
            issubclass(type(value), (type(sys), Spy)) or name.startswith("__")
            or name not in self.before and "__getattr__" in self.before and self.globals is not vars(sys)
            or self.standard and name.startswith("_") and name != "_"
        )

    def changes(self) -> list[tuple[str, int]]:
        """Returns the names that changed, each with a number that tells this change from another."""
        found = [(name, len(table)) for name, table, size in self.tables if len(table) != size]
        for name, value in () if self.untouched() else self.globals.items():
            if self.before.get(name, self) is not value and not self.excused(name, value):
                found.append((name, id(value)))
        return [change for change in found if change[0] not in self.ignored]
