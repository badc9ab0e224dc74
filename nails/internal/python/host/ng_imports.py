"""Times a call's imports, and serves those that no snapshot holds with what was prepared for them.

Only what no program can have a say in is prepared: an installed module's code, and compiled patterns.
"""
from __future__ import annotations

import _frozen_importlib as bootstrap  # type: ignore[import]
import _frozen_importlib_external as external  # type: ignore[import]
import _imp
import _thread
import _warnings
import marshal
import os
import sys
import time

from ng_facts import BYTECODE_HEADER, bytecode_header, file_clock, settled, stamp_of, steady
from ng_hooks import Hooks, hide_host, plain

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    Pattern = tuple[str | bytes, int]

# The time of a module that is run outside an import statement, as a lazy one is, is guessed from its size.
_SECONDS_PER_BYTE = 25e-9
_MOST_PREPARED = 5000
rename_code = vars(_imp)["_fix_co_filename"]
_processor_time = plain(time.thread_time)
_COMPILER = "re._compiler" if sys.version_info >= (3, 11) else "sre_compile"


class Imports:
    def __init__(self, hooks: Hooks) -> None:
        self.hooks = hooks
        self.thread = _thread.get_ident()
        self.stack: list[str] = []
        self.count = 0
        self.clock = 0.0
        # The processor time of all imports since the program began, and of each since the last snapshot.
        self.seconds = 0.0
        self.costs: dict[str, float] = {}
        # This is told the name of a module, and whether its import has ended or is about to begin.
        self.boundary: Callable[[str, bool], object] | None = None
        # This is told of a source that is about to be loaded, and returns the files that it has facts for.
        self.cover: Callable[[str], tuple[str, ...]] | None = None
        self.covered: tuple[str, ...] = ()  # until it is loaded
        self.code: dict[str, tuple[object, Any]] = {}
        # The arguments that make a pattern's object, by whether it is a str, its text and its flags.
        self.patterns: dict[tuple[bool, str | bytes, int], Any] = {}
        # What this call needed and did not find prepared.
        self.missed: list[str | Pattern] = []

        self.time_imports()
        self.serve_code()
        # What to do when a module has first been imported. A profile must not list the host's functions.
        self.after: dict[str, Callable[[], object]] = {"_lsprof": hooks.remove}
        if _COMPILER in sys.modules:
            self.serve_patterns()
        else:
            self.after[_COMPILER] = self.serve_patterns

    def restart(self) -> None:
        """Begins the account of a call in a new process."""
        self.missed = []
        self.restart_costs()

    def restart_costs(self) -> None:
        self.clock, self.costs = _processor_time(), {}

    def charge(self) -> None:
        then, self.clock = self.clock, _processor_time()
        if self.stack:
            self.credit(self.stack[-1], self.clock - then)

    def credit(self, name: str, seconds: float) -> None:
        self.seconds += seconds
        self.costs[name] = self.costs.get(name, 0.0) + seconds

    def time_imports(self) -> None:
        """The interpreter holds a module's lock while it imports it, with no frame of this on the stack."""
        def enter(lock: Any) -> None:
            try:
                real_enter(lock)
                if _thread.get_ident() == self.thread:
                    self.charge()
                    self.stack.append(lock._name)
                    self.count += 1
                    if self.boundary:
                        self.boundary(lock._name, False)
            except BaseException as error:
                hide_host(error)
                raise

        def leave(lock: Any, *args: object) -> None:
            try:
                real_leave(lock, *args)
                if _thread.get_ident() == self.thread and self.stack:
                    self.charge()
                    self.stack.pop()
                    self.count += 1
                    if lock._name in self.after and lock._name in sys.modules:
                        self.after.pop(lock._name)()
                    if self.boundary:
                        self.boundary(lock._name, True)
            except BaseException as error:
                hide_host(error)
                raise

        manager = bootstrap._ModuleLockManager
        real_enter, real_leave = manager.__enter__, manager.__exit__
        self.hooks.attribute(manager, "__enter__", enter)
        self.hooks.attribute(manager, "__exit__", leave)

    def serve_code(self) -> None:
        def get_code(loader: Any, name: Any) -> Any:
            outer = self.covered
            try:
                if type(loader) is external.SourceFileLoader and name == loader.name:
                    code = self.find_code(name, loader.path)
                    if code is not None:
                        return code
                    if self.cover and not outer and type(loader.path) is str:
                        self.covered = self.cover(loader.path)
                return real(loader, name)
            except BaseException as error:
                hide_host(error)
                raise
            finally:
                self.covered = outer

        real = external.SourceLoader.get_code
        self.hooks.attribute(external.SourceLoader, "get_code", get_code)

    def find_code(self, name: str, path: object) -> Any:
        """Returns a module's code, if that was prepared and its source has not changed since."""
        if type(path) is not str or not steady(path):
            return None
        stamp, code = self.code.pop(path, (None, None))
        lazy = name not in self.stack[-1:]
        try:
            stat = (lazy or code) and external._path_stat(path)
        except OSError:
            return None
        if lazy:
            self.credit(name, stat.st_size * _SECONDS_PER_BYTE)
        if code is not None and stamp == stamp_of(stat):
            return code
        self.missed.append(path)
        return None

    def serve_patterns(self) -> None:
        def compile_pattern(p: Any, flags: Any = 0) -> Any:
            try:
                if type(p) in (str, bytes) and type(flags) is int and not flags & 128:  # re.DEBUG prints
                    found = self.patterns.pop((type(p) is str, p, flags), None)
                    if found is not None:
                        return compiler._sre.compile(*found)
                    if len(self.missed) < _MOST_PREPARED:
                        self.missed.append((p, flags))
                return real(p, flags)
            except BaseException as error:
                hide_host(error)
                raise

        compiler: Any = sys.modules[_COMPILER]
        real: Any = getattr(compiler, "compile", None)
        if real is not None and hasattr(compiler, "_sre"):
            self.hooks.attribute(compiler, "compile", compile_pattern)

    # A snapshot's process calls the following between calls.

    def prepare_code(self, path: str) -> None:
        """Takes the code from the module's cache file, if an import would."""
        try:
            now, stat = file_clock(), os.stat(path)
            known = self.code.get(path, (None,))[0] == stamp_of(stat)
            if known or len(self.code) >= _MOST_PREPARED or not settled(stat.st_ctime_ns, now):
                return
            with open(external.cache_from_source(path), "rb", buffering=0) as file:
                content = file.read()
            if content.startswith(bytecode_header(stat)):
                code = marshal.loads(content[BYTECODE_HEADER:])
                rename_code(code, path)
                self.code[path] = stamp_of(stat), code
        except (OSError, ValueError, EOFError, TypeError):
            pass

    def prepare_pattern(self, arguments: tuple[Any, ...], flags: int) -> None:
        if len(self.patterns) < _MOST_PREPARED:
            self.patterns[type(arguments[0]) is str, arguments[0], flags] = arguments


def translate(patterns: list[Any]) -> list[tuple[tuple[Any, ...], int]]:
    """Returns the arguments that make each pattern's object, and its flags. This spoils the process."""
    __import__("re")
    compiler: Any = sys.modules[_COMPILER]
    compiler._sre.compile = lambda *arguments: arguments
    # A pattern that gives a warning must do so in each call.
    __import__("warnings").simplefilter("error")
    _warnings.filters.insert(0, ("error", None, Warning, None, 0))
    found = []
    for pattern, flags in patterns:
        try:
            text, all_flags, code, *rest = compiler.compile(pattern, flags)
            found.append(((text, int(all_flags), list(map(int, code)), *rest), flags))
        except Exception:
            pass
    return found
