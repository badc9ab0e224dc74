"""Follows a call's imports: which are under way, and how much processor time they take."""
from __future__ import annotations

import _frozen_importlib as bootstrap  # type: ignore[import]
import _frozen_importlib_external as external  # type: ignore[import]
import _thread
import sys
import time

from host.interpreter.builtin_functions import plain
from host.interpreter.frames import hide_host
from host.interpreter.hooks import Hooks
from host.interpreter.paths import steady
from host.interpreter.prepared import PATTERN_COMPILER, Prepared

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

# The time of a module that is run outside an import statement, as a lazy one is, is guessed from its size.
_SECONDS_PER_BYTE = 25e-9


class Imports:
    def __init__(self, clock: Callable[[], float] = plain(time.thread_time)) -> None:
        self.clock = clock
        self.thread = _thread.get_ident()  # Imports in other threads are not followed.
        self.stack: list[str] = []  # the modules that are being imported, the innermost last
        self.position = 0  # how far the program has come: imports begun, plus imports ended
        self.charged_until = 0.0
        # The processor time of all imports since the program began, and of each since the last snapshot.
        self.seconds = 0.0
        self.costs: dict[str, float] = {}
        self.earlier_costs: dict[str, float] = {}  # of this call's own imports before the last snapshot
        # Is told the name of a module, and whether its import has ended or is about to begin.
        self.on_boundary: Callable[[str, bool], object] | None = None
        # Is given a loader, what gets its code, and the frame that asks for that. It may return the code.
        self.load_source: Callable[..., Any] | None = None
        self.awaited: dict[str, Callable[[], object]] = {}

    def install(self, hooks: Hooks, prepared: Prepared) -> None:
        """Begins to follow this process's imports, and to serve them with what is prepared."""
        self.hook_module_locks(hooks)
        self.hook_loader(hooks, prepared)
        self.awaited["_lsprof"] = hooks.remove  # A profile must not list the host's functions.
        self.once_imported(PATTERN_COMPILER, lambda: prepared.serve_patterns(hooks))

    def once_imported(self, name: str, action: Callable[[], object]) -> None:
        """Runs an action when a module has first been imported, which may be now."""
        if name in sys.modules:
            action()
        else:
            self.awaited[name] = action

    def restart_costs(self, same_call: bool = False) -> None:
        self.earlier_costs = {**self.earlier_costs, **self.costs} if same_call else {}
        self.charged_until, self.costs = self.clock(), {}

    def charge(self) -> None:
        """Adds the time since the last charge to the module that is being imported, if there is one."""
        then, self.charged_until = self.charged_until, self.clock()
        if self.stack:
            self.credit(self.stack[-1], self.charged_until - then)

    def credit(self, name: str, seconds: float) -> None:
        self.seconds += seconds
        self.costs[name] = self.costs.get(name, 0.0) + seconds

    def begin(self, name: str) -> None:
        self.charge()
        self.stack.append(name)
        self.position += 1
        if self.on_boundary:
            self.on_boundary(name, False)

    def end(self, name: str) -> None:
        self.charge()
        self.stack.pop()
        self.position += 1
        if name in self.awaited and name in sys.modules:
            self.awaited.pop(name)()
        if self.on_boundary:
            self.on_boundary(name, True)

    def hook_module_locks(self, hooks: Hooks) -> None:
        """The import system takes a lock around each import. Hooks there are off the stack while it runs."""
        def enter(lock: Any) -> None:
            try:
                real_enter(lock)
                if _thread.get_ident() == self.thread:
                    self.begin(lock._name)
            except BaseException as error:
                hide_host(error)
                raise

        def leave(lock: Any, *args: object) -> None:
            try:
                real_leave(lock, *args)
                if _thread.get_ident() == self.thread and self.stack:
                    self.end(lock._name)
            except BaseException as error:
                hide_host(error)
                raise

        manager = bootstrap._ModuleLockManager
        real_enter, real_leave = manager.__enter__, manager.__exit__
        hooks.attribute(manager, "__enter__", enter)
        hooks.attribute(manager, "__exit__", leave)

    def hook_loader(self, hooks: Hooks, prepared: Prepared) -> None:
        def get_code(loader: Any, name: Any) -> Any:
            try:
                code = None
                if type(loader) is external.SourceFileLoader and name == loader.name:
                    code = self.prepared_code(prepared, name, loader.path)
                    if code is None and self.load_source and type(loader.path) is str:
                        code = self.load_source(loader, lambda: real(loader, name), sys._getframe(1))
                return code or real(loader, name)
            except BaseException as error:
                hide_host(error)
                raise

        real = external.SourceLoader.get_code
        hooks.attribute(external.SourceLoader, "get_code", get_code)

    def prepared_code(self, prepared: Prepared, name: str, path: object) -> Any:
        """Returns an installed module's code, if that was prepared and its source has not changed since."""
        if type(path) is not str or not steady(path):
            return None
        lazy, stat = name not in self.stack[-1:], None
        if lazy or path in prepared.code:
            try:
                stat = external._path_stat(path)  # A recorder watches this function.
            except OSError:
                return None
            if lazy:
                self.credit(name, stat.st_size * _SECONDS_PER_BYTE)
        return prepared.take_code(path, stat)
