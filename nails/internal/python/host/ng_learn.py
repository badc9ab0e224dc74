"""Imports what earlier calls needed, and puts it on the shelf.

If a module turns out to be one that cannot be held, this process is spoilt. The server then
starts another, which leaves out that module and all that import it.
"""
from __future__ import annotations

import _frozen_importlib as bootstrap  # type: ignore[import]
import atexit
import os
import sys

import ng_native
import ng_startup
from ng_repairs import REPAIRS
from ng_shelf import FIND_SPEC, IMPORTING, Held, Shelf, active_filters, place
from ng_spies import Spies, Stop
from ng_traces import Snapshot, Traces
from ng_wire import Message, texts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_LOAD = bootstrap._load_unlocked
_IMPORT_NAME = bootstrap._gcd_import
_IMPORT_FROM = bootstrap._handle_fromlist
_AT_EXIT = atexit.register
# These take hold of the terminal from C.
_NEVER = ("readline",)


def _later(function: Callable[..., object], /, *args: Any, **keywords: Any) -> Callable[[], object]:
    return lambda: function(*args, **keywords)


def _set_initializing(spec: object, value: bool) -> None:
    vars(spec)["_initializing"] = value


class Learner:
    def __init__(self, shelf: Shelf, message: Message) -> None:
        self.shelf = shelf
        self.skipped = {*texts(message, "skip"), *_NEVER}
        self.forbidden = set(texts(message, "forbid"))
        # A worker that replaces another must fit all the calls which that one did.
        self.allowed = set(texts(message, "allow")) if "allow" in message else None
        self.forbidden_read: set[str] = set()
        self.preset = set(texts(message, "preset"))
        self.terminals = "".join(texts(message, "terminal"))
        self.files: set[str] = set()
        # The modules that can never be held, and those that cannot for this caller, with the reasons.
        self.refused: dict[str, str] = {}
        self.withheld: dict[str, str] = {}

        self.base = {name: module for name, module in sys.modules.items() if name not in shelf.held}
        self.earlier: set[str] = set()  # what was loaded before the outermost import began
        self.stack: list[tuple[Held, dict[str, Snapshot]]] = []
        self.blamed: set[tuple[str, str, int]] = set()
        self.aliases: dict[str, list[str]] = {}
        self.tried: dict[str, Held] = {}
        self.libraries, self.libraries_changed = ng_native.libraries(), False
        self.traces, self.spies = Traces(), Spies(self, self.terminals)

    def learn(self, names: list[str]) -> None:
        spies, writing = self.spies, sys.dont_write_bytecode
        spies.replace(bootstrap, "_load_unlocked", self.load)
        spies.replace(bootstrap, "_find_spec", self.find_spec)
        spies.replace(bootstrap, "_gcd_import", self.import_name)
        spies.replace(bootstrap, "_handle_fromlist", self.import_from)
        # The interpreter reads this whenever a module is imported that is loaded already.
        bootstrap.ModuleSpec._initializing = property(self.import_again, _set_initializing)
        spies.replace(atexit, "register", self.at_exit)
        spies.precede(os, "register_at_fork", self.handles_forks)
        sys.dont_write_bytecode = True
        for name in names:
            if name not in sys.modules and name not in self.skipped and name not in self.tried:
                self.earlier = set(sys.modules)
                try:
                    _IMPORT_NAME(name)
                except BaseException:
                    self.skipped.add(name)
        sys.dont_write_bytecode = writing
        del bootstrap.ModuleSpec._initializing
        spies.remove()
        self.shelf.finders += sys.meta_path
        self.shelf.filters += active_filters()
        self.traces.close()
        self.refused = {**self.traces.survivors(), **self.refused}

    def with_importers(self, reasons: dict[str, str]) -> list[str]:
        """Returns "name reason" for the modules, and for all that import one of them."""
        reasons, size = dict(reasons), 0
        while size != len(reasons):
            size = len(reasons)
            for held in self.tried.values():
                for name in held.needs & reasons.keys():
                    reasons.setdefault(held.name, "imports " + name)
        return [f"{name} {reason}" for name, reason in reasons.items()]

    # What the spies report.

    @property
    def current(self) -> Held:
        return self.stack[-1][0]

    def forgiven(self, what: str) -> bool:
        held = self.current
        return held.standard and held.name in REPAIRS and what in REPAIRS[held.name][0]

    def refuse(self, reason: str) -> None:
        if not self.forgiven(reason):
            self.refused.setdefault(self.current.name, reason)

    def reads(self, name: str) -> None:
        if not self.stack or self.forgiven(name):
            return
        self.current.inputs.add(name)
        if f"{self.current.name} {name}" in self.preset:
            self.refuse(f"reads {name}, which the program changes first")
        elif name in self.forbidden or self.allowed is not None and name not in self.allowed:
            self.forbidden_read.add(name)
            self.withheld.setdefault(self.current.name, f"reads {name}, which can differ between calls")

    def reads_file(self, path: str, listed: bool) -> None:
        self.spies.on = False
        try:
            if not path.startswith("/"):
                self.reads("dir")
                path = os.path.join(os.getcwd(), path)
            if path.startswith(("/proc/", "/sys/", "/dev/")):
                if path != os.devnull:
                    self.refuse("reads " + path)
            elif listed or not os.path.isdir(path):
                self.files.add(path)
            else:
                self.shelf.directories.add(path)  # Only that it exists counts, not what it holds.
        finally:
            self.spies.on = True

    def warns(self) -> None:
        self.current.warns = True

    def handles_forks(self) -> None:
        if not self.current.standard:
            self.refuse("handles forks")

    def loads_library(self) -> None:
        self.libraries_changed = True

    def at_exit(self, function: Any, /, *args: Any, **keywords: Any) -> Any:
        self.current.replay.append(_later(_AT_EXIT, function, *args, **keywords))
        return function

    # The import system.

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        spec = FIND_SPEC(name, path, target)
        if path is None and (spec is None or place(spec)) and target is None:
            self.shelf.places[name] = place(spec)
            if self.stack and (spec is None or sys._getframe(2).f_code is not IMPORTING):
                self.current.missed.add(name)
                if spec is not None and not ng_startup.spec_installed(spec):
                    self.withheld.setdefault(self.current.name, f"looks for {name}, which is not installed")
        return spec

    def import_name(self, name: str, package: Any = None, level: int = 0) -> Any:
        module = _IMPORT_NAME(name, package, level)
        self.depend(bootstrap._resolve_name(name, package, level) if level else name)
        return module

    def import_again(self, spec: Any) -> bool:
        if self.spies.on:
            self.depend(spec.name)
            # It may have been imported by another of its names, which the importer's code then holds.
            for alias in self.aliases.get(spec.name, ()):
                if any(f".{alias}".endswith("." + name) for name in sys._getframe(1).f_code.co_names):
                    self.depend(alias)
        return bool(vars(spec).get("_initializing"))

    def import_from(self, package: Any, names: Any, *args: Any, **keywords: Any) -> Any:
        _IMPORT_FROM(package, names, *args, **keywords)
        for name in names:
            self.depend(f"{package.__name__}.{name}")
        return package

    def depend(self, name: str) -> None:
        module = sys.modules.get(name)
        if module is None or not self.stack:
            return
        held, snapshots = self.stack[-1]
        held.needs.add(name)
        if name not in snapshots and not held.standard and name != "__main__" and type(module) is type(sys):
            other = self.tried.get(name)
            snapshots[name] = Snapshot(module, other is None or other.standard)

    def load(self, spec: Any) -> Any:
        self.look()
        name = spec.name
        if self.stack:
            self.current.needs.add(name)
        if name in self.skipped or not ng_startup.spec_installed(spec):
            if self.stack:
                reasons = self.refused if name in _NEVER else self.withheld
                reasons.setdefault(self.current.name, "imports " + name)
            raise Stop
        held = self.tried[name] = Held(name, spec)
        held.needs.add(name.rpartition(".")[0])
        if spec.has_location:
            self.files.add(spec.origin)
        self.stack.append((held, {}))
        self.spies.on = True
        try:
            held.module = _LOAD(spec)
        except BaseException as error:
            self.leave()
            self.fail(held, error)
            raise
        self.leave()
        self.keep(held)
        self.depend(name)
        if held.standard and name == "tempfile":
            self.spies.watch_tempfile(held.module)
        if held.standard and name in REPAIRS:
            held.replay.append(_later(REPAIRS[name][1], held.module))
        return held.module

    def keep(self, held: Held) -> None:
        held.order = len(self.shelf.held)
        self.shelf.held[held.name] = held
        if type(held.module) is type(sys):
            own_name = getattr(vars(held.module).get("__spec__"), "name", held.name)
            if own_name != held.name:
                self.aliases.setdefault(own_name, []).append(held.name)

    def leave(self) -> None:
        held = self.current
        if held.native:
            self.libraries_changed = True
        if held.native and not held.standard:
            # Modules that are compiled into one library remember each other's imports, so they stay together.
            for other in map(self.tried.__getitem__, held.needs & self.tried.keys()):
                if other.native and not other.standard:
                    other.needs.add(held.name)
        self.look()
        for name, snapshot in self.stack[-1][1].items():
            for change in snapshot.changes():
                self.blame(name, *change)
        self.stack.pop()
        self.spies.on = bool(self.stack)

    def blame(self, name: str, attribute: str, value: int) -> None:
        """Deals with a change that the module being imported, or one that it imported, made in another."""
        if (name, attribute, value) in self.blamed:
            return
        self.blamed.add((name, attribute, value))
        if name in self.earlier:
            self.refuse(f"changes {name}.{attribute}")
        elif name in self.tried:
            self.tried[name].changers.add(self.current.name)

    def fail(self, held: Held, error: BaseException) -> None:
        if isinstance(error, Stop):
            self.skipped.add(held.name)
        elif self.stack:
            # The importer may go on without it, and then depends on all that it did.
            self.current.needs |= held.needs
            self.current.missed |= held.missed
            self.current.inputs |= held.inputs
        else:
            self.withheld.setdefault(held.name, f"raises {type(error).__name__}")

    def look(self) -> None:
        """Charges what has happened since the last look to the module that is being imported."""
        if not self.stack:
            return
        self.spies.on = False
        held = self.current
        for fault in self.traces.faults(held.name):
            self.refuse(fault)
        held.replay += self.traces.additions()
        self.look_at_streams()
        if not self.base.items() <= sys.modules.items():
            self.refuse("replaces a module")
        # Some modules enter others in sys.modules themselves.
        for name in sys.modules.keys() - self.tried.keys() - self.shelf.held.keys() - self.base.keys():
            extra = self.tried[name] = Held(name)
            extra.module, extra.needs = sys.modules[name], {held.name}
            held.needs.add(name)
            self.keep(extra)
        if self.libraries_changed:
            self.look_at_libraries()
        self.spies.on = True

    def look_at_streams(self) -> None:
        held = self.current
        kept, new = self.traces.stream_changes()
        if "terminals" in held.inputs:
            kept = {**self.traces.streams, **kept}
        held.streams_seen += kept.items()
        if new:
            held.streams_set += new.items()
            held.replay.append(_later(vars(sys).update, new))
        del kept, new
        self.traces.references = self.traces.count_references()

    def look_at_libraries(self) -> None:
        """Takes machine code from outside the standard library to read all that it has the means to."""
        loaded = ng_native.libraries() - self.libraries
        if self.current.native and not ng_native.LINUX:
            loaded.add(str(self.current.place))
        self.libraries |= loaded
        self.files |= loaded
        self.libraries_changed = False
        for path in () if self.current.standard else loaded:
            with open(path, "rb") as file:
                symbols = file.read(16 << 20)  # Their table is near the start.
            if b"getenv\0" in symbols:
                self.reads("env")
            if b"\0getcwd\0" in symbols:
                self.reads("dir")
            if b"\0isatty\0" in symbols:
                self.reads("terminals")
                if self.terminals:
                    self.withheld.setdefault(self.current.name, "may look at the terminal")


def shelve(shelf: Shelf) -> None:
    """Takes the held modules out of sys.modules, and out of the packages that do not import them."""
    for name in [name for name in shelf.held if name not in sys.modules]:
        del shelf.held[name]
    for held in shelf.held.values():
        held.module = sys.modules.pop(held.name)
        held.needs &= shelf.held.keys()
    relevant = set(shelf.held).union(*(held.missed for held in shelf.held.values()))
    shelf.places = {name: where for name, where in shelf.places.items() if name in relevant}
    groups: dict[str, set[str]] = {}
    for held in shelf.held.values():
        package, _, attribute = held.name.rpartition(".")
        parent = shelf.held.get(package)
        if parent is not None and package not in groups:
            groups[package] = {each.name for each in shelf.closure(parent) or ()}
        members = getattr(parent.module if parent else sys.modules.get(package), "__dict__", {})
        if members.get(attribute, held) is held.module and held.name not in groups.get(package, ()):
            del members[attribute]
            held.replay.insert(0, _later(members.__setitem__, attribute, held.module))
