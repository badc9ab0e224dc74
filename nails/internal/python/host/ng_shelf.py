"""The modules that a worker holds, and how a call gets them.

They are kept out of sys.modules. A call that imports one gets it together with all that it
imported, if the import would find the same files and read the same values now.
"""
from __future__ import annotations

import _frozen_importlib as bootstrap  # type: ignore[import]
import _imp
import os
import sys

import ng_startup
from ng_caller import Inputs, streams, umask
from ng_wire import Line

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterable

FIND_SPEC = bootstrap._find_spec
IMPORTING = bootstrap._find_and_load_unlocked.__code__
_PLAIN_LOADERS = ("SourceFileLoader", "SourcelessFileLoader", "ExtensionFileLoader", "NoneType",
                  "BuiltinImporter", "FrozenImporter", "NamespaceLoader", "_NamespaceLoader")


def kind(value: object) -> list[str]:
    """Names a value's classes. Unlike isinstance, this does not make a lazy module load."""
    cls: Any = value if type(value) is type else type(value)
    return [each.__name__ for each in cls.__mro__]


def place(spec: Any) -> object:
    """Returns what is equal for two specs that load the same code in the usual way."""
    if spec is None:
        return None
    loader = spec.loader.loader if "LazyLoader" in kind(spec.loader) else spec.loader
    if kind(loader)[0] not in _PLAIN_LOADERS:
        return False
    return spec.origin or list(spec.submodule_search_locations or ())


def active_filters() -> list[object]:
    """Returns the warning filters that can make a warning visible."""
    filters = getattr(sys.modules.get("warnings"), "filters", None) or sys.modules["_warnings"].filters
    return [entry for entry in filters if entry[0] != "ignore"]


def _version(entry: str) -> tuple[str, int, int]:
    stat = os.stat(entry or ".")
    return entry, stat.st_ino, stat.st_ctime_ns


class Held:
    """A module, and what its import depended on and did."""

    def __init__(self, name: str, spec: Any = None) -> None:
        self.name = name
        self.module: Any = None
        self.place = place(spec)
        self.standard = spec is not None and ng_startup.standard(spec.origin)
        self.native = str(self.place).endswith(".so")
        self.needs: set[str] = set()  # the modules that it imported
        self.missed: set[str] = set()  # those that it tried to, and that do not exist
        self.inputs: set[str] = set()
        self.replay: list[Callable[[], object]] = []  # its effects, put off until a call imports it
        self.changers: set[str] = set()  # the modules whose import changed this one
        self.streams_seen: list[tuple[str, object]] = []
        self.streams_set: list[tuple[str, object]] = []
        self.warns = False
        self.given = False
        self.order = 0


class Shelf:
    def __init__(self) -> None:
        self.held: dict[str, Held] = {}
        # Where each top-level name that was looked for was found, and the directories seen to exist.
        self.places: dict[str, object] = {}
        self.directories: set[str] = set()
        self.listings: dict[tuple[str, int, int], frozenset[str]] = {}
        self.finders = sys.meta_path[:]
        self.filters = active_filters()

    def names_in(self, entry: str) -> frozenset[str]:
        """Returns the names that were looked for and that a path entry may supply."""
        try:
            key = _version(entry)
            if key not in self.listings:
                self.listings[key] = frozenset(
                    stem for name in os.listdir(entry or ".")
                    if (stem := name.partition(".")[0]) in self.places
                    and (name.endswith((".py", ".pyc", ".so")) or os.path.isdir(os.path.join(entry, name))))
            return self.listings[key]
        except NotADirectoryError:
            return frozenset(self.places)  # An archive can hold anything.
        except OSError:
            return frozenset()

    def drop_old_finders(self) -> None:
        """A finder trusts its directory's time of modification, which tar and rsync put back."""
        for key in self.listings:
            if not os.path.exists(key[0]) or _version(key[0]) != key:
                sys.path_importer_cache.pop(key[0], None)

    def suspects(self) -> set[str]:
        """Returns the top-level names that sys.path may now resolve differently."""
        own = [entry for entry in ng_startup.PATH if ng_startup.installed(entry)]
        if [entry for entry in sys.path if entry in own] != own:
            return set(self.places)
        return {name for entry in sys.path if entry not in own for name in self.names_in(str(entry))}

    def moved(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if place(FIND_SPEC(name, None)) != self.places[name]]

    def closure(self, root: Held) -> list[Held] | None:
        """Returns what importing root brings in, or None if the call has other modules by such names."""
        found, seen = [root], {root.name}
        for held in found:
            for name in held.needs - seen:
                seen.add(name)
                other = self.held[name]
                if not other.given and name not in sys.modules:
                    found.append(other)
                elif sys.modules.get(name) is not other.module:
                    return None
        return sorted(found, key=lambda held: held.order)


class Loader:
    """Loads a held module by putting it, and the rest of its group, in place of the new empty one."""

    def __init__(self, group: list[Held]) -> None:
        self.group = group

    def create_module(self, spec: object) -> None:
        return None

    def exec_module(self, module: object) -> None:
        _imp.acquire_lock()
        try:
            sys.modules.update({held.name: held.module for held in self.group})
            for held in self.group:
                if not held.given:
                    held.given = True
                    for effect in held.replay:
                        effect()
        finally:
            _imp.release_lock()


class Importer:
    """Serves one call's imports from the shelf, and tells the server of the others."""

    def __init__(self, shelf: Shelf, line: Line) -> None:
        self.shelf, self.line, self.inputs = shelf, line, Inputs()
        self.reported: list[str] = []
        self.deferred: dict[str, set[str]] = {}
        # Here it is called before any finder, and is on the stack for no module's code.
        bootstrap._find_spec = self.find_spec

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if sys._getframe(1).f_code is not IMPORTING:
            return FIND_SPEC(name, path, target)
        held = self.shelf.held.get(name)
        if held is not None and not held.given:
            group = self.shelf.closure(held)
            # Without a group, a module that this one needs did not fit, and has been reported.
            if group:
                misfits = self.misfits(held, group) or self.misplaced(held, group, path)
                if not misfits:
                    return bootstrap.ModuleSpec(name, Loader(group))
                self.line.tell(unfit=misfits)
        spec = FIND_SPEC(name, path, target)
        if held is None and place(spec) and ng_startup.spec_installed(spec):
            if "LazyLoader" in kind(spec.loader):
                self.deferred[name] = self.inputs.changed()
            else:
                self.report(name, self.inputs.changed())
        return spec

    def report(self, name: str, changed: set[str]) -> None:
        self.reported.append(name)
        self.line.tell(module=[name], preset=[f"{name} {each}" for each in changed])

    def report_at_exit(self) -> None:
        """Reports those of a lazy importer's modules that were used, and the imports that never ended well.

        Such a module may be the whole program, run by importing it.
        """
        for name, changed in list(self.deferred.items()):
            if "_LazyModule" not in kind(sys.modules.get(name)):
                self.report(name, changed)
        failed = [name for name in self.reported if name not in sys.modules]
        if failed:
            self.line.tell(failed=failed)

    def misfits(self, root: Held, group: list[Held]) -> list[str]:
        """Returns "name reason" for the modules that would be different, had the call imported them."""
        if sys.gettrace() or sys.getprofile():
            return [f"{held.name} is imported under a tracer" for held in group]
        names, changed = {held.name for held in group}, self.inputs.changed()
        possible = {(name, id(each)) for name, each in streams().items()}
        group = [held for held in group if held.warns or held.inputs or held.changers or held.streams_seen]
        possible.update((name, id(each)) for held in group for name, each in held.streams_set)
        if any("umask" in held.inputs for held in group) and umask() != self.inputs.umask:
            changed.add("umask")
        found = []
        for held in group:
            if held.warns and (held is root or any(f not in self.shelf.filters for f in active_filters())):
                found.append(f"{held.name} gives a warning")
            if any((name, id(each)) not in possible for name, each in held.streams_seen):
                found.append(f"{held.name} keeps a standard stream, which the program replaces first")
            for name in held.inputs & changed:
                found.append(f"{held.name} reads {name}, which the program changes first")
            for name in held.changers - names:
                if name not in sys.modules:
                    found.append(f"{name} changes {held.name}, which is imported without it")
        return found

    def misplaced(self, root: Held, group: list[Held], path: Any) -> list[str]:
        """Does the same for the modules that an import would now find elsewhere, or find where it did not."""
        shelf = self.shelf
        missed = {name for held in group for name in held.missed}
        suspects = shelf.suspects() & missed.union(held.name for held in group)
        hooked = any(finder not in shelf.finders for finder in sys.meta_path)
        if hooked:
            suspects.update(held.name for held in group if not held.standard and held.name in shelf.places)
        moved = set(shelf.moved(suspects))
        moved.update(name for name in missed if name in sys.modules and shelf.places[name] is None
                     and sys.modules[name] is not None)
        if root.place and path is not None and (hooked or not self.holds_directory(path, root)):
            if place(FIND_SPEC(root.name, path)) != root.place:
                moved.add(root.name)
        return [f"{held.name} depends on where {name} is found"
                for held in group for name in moved & {held.name, *held.missed}] if moved else []

    @staticmethod
    def holds_directory(path: Any, held: Held) -> bool:
        """Tells whether a package's path is still just the directory of its held submodule."""
        return len(path) == 1 and str(held.place).startswith(f"{next(iter(path))}/")
