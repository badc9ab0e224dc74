"""Turns what a recorded program reads of its caller into facts: variables, arguments and directory."""
from __future__ import annotations

import posix
import sys
import time

from host.interpreter import environment
from host.interpreter.builtin_functions import plain
from host.interpreter.bytecode import current_instruction, next_instructions
from host.interpreter.environment import ENVIRON
from host.interpreter.frames import by_importlib, hide_host
from host.record.facts import SHELL_VARIABLES
from host.record.reasons import Other, ReadsDirectory
from host.record.recorder import Recorder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable


class Caller:
    def __init__(self, recorder: Recorder, path_has_directory: bool) -> None:
        self.recorder, self.path_has_directory = recorder, path_has_directory
        # The program's changes of the environment, to make again in that of another caller.
        self.changes: list[tuple[Callable[..., object], tuple[bytes, ...]]] = []
        # C code has looked sys.path up, and so may have read the directory in it. The interpreter also
        # does so for the audit event of each import, and that event clears this flag.
        self.path_looked_up = False
        # The program has not changed TZ since it last called tzset, so checking the date changes nothing.
        self.zone_is_settled = True
        recorder.before_snapshot.append(self.settle_path)
        hooks = recorder.hooks
        self.watch_environment()
        hooks.function(time.tzset, self.settle_zone)
        hooks.function(posix.getcwd, self.directory)
        hooks.function(posix.getcwdb, self.directory)
        hooks.function(posix.umask, lambda *_: recorder.depend("umask"))
        notices: dict[str, Callable[[Any], object]] = {
            "argv": self.arguments,
            "orig_argv": lambda _: recorder.depend("line", varies=True),
            "stdin": lambda _: recorder.depend("stream", 0),
            "__stdin__": lambda _: recorder.depend("stream", 0),
        }
        if path_has_directory:
            notices.update(path=self.path, path_importer_cache=self.path)
        hooks.variables(vars(sys), notices)

    def watch_script_path(self, main: dict[str, Any]) -> None:
        self.recorder.hooks.variables(main, dict.fromkeys(("__file__", "__loader__"), self.script_path))

    def script_path(self, *_: object) -> None:
        self.recorder.depend("script_path", varies=True)

    def variable(self, name: bytes) -> None:
        self.recorder.depend("variable", bytes(name), varies=name in SHELL_VARIABLES)

    def watch_environment(self) -> None:
        """os.environ and os.environb keep the variables in one dict. It gets a subclass that reports use."""
        def names(*_: object) -> None:
            self.recorder.depend("names", varies=True)

        def whole() -> None:
            names()
            for name in self.recorder.facts.variables:
                self.variable(name)

        def remove(name: bytes) -> None:
            self.variable(name)
            if name in ENVIRON:
                self.changes.append((ENVIRON.__delitem__, (name,)))

        def method(name: str, notice: Callable[..., object]) -> Callable[..., object]:
            def call(environ: object, *args: object) -> object:
                try:
                    self.recorder.hooks.run(notice, *args)
                    return getattr(dict, name)(environ, *args)
                except BaseException as error:
                    hide_host(error)
                    raise

            return call

        notices: dict[tuple[str, ...], Callable[..., object]] = {
            ("__getitem__", "__contains__", "get"): lambda name, *_: self.variable(name),
            ("__iter__", "__len__", "keys"): names,
            ("items", "values", "copy", "__repr__"): whole,
            ("__setitem__",): lambda *args: self.changes.append((ENVIRON.__setitem__, args)),
            ("__delitem__",): remove,
            ("clear", "pop", "popitem", "setdefault", "update"):
                lambda *_: self.recorder.end_before(Other("changes posix.environ")),
        }
        members: dict[str, object] = {"__slots__": ()}
        members.update({name: method(name, notices[group]) for group in notices for name in group})
        self.recorder.hooks.retype(ENVIRON, type("dict", (dict,), members))
        self.hide_environment()

    def hide_environment(self) -> None:
        """Ends recording before the program gets hold of that dict, which dict's own methods read unseen."""
        def end(_: object) -> None:
            self.recorder.end_before(Other("uses the dict behind os.environ"))

        def look(name: str, frame: FrameType | None) -> None:
            if name in ("_data", "__dict__") and (frame is None or frame.f_globals is not os_globals):
                end(None)

        os_globals = vars(sys.modules["os"])
        self.recorder.hooks.variables(vars(sys.modules["posix"]), {"environ": end})
        self.recorder.hooks.lookups([os_globals["environ"], os_globals["environb"]], look)

    def put(self, *args: bytes) -> None:
        """Notes a change of the C library's environment: a name and a value, or a name to remove."""
        if args[0] == b"TZ":
            self.zone_is_settled = False
        if args[0] and b"=" not in args[0]:
            self.changes.append((plain(posix.putenv if args[1:] else posix.unsetenv), args))

    def settle_zone(self, *_: object) -> None:
        self.zone_is_settled = True

    def zones(self) -> tuple[bytes | None, ...]:
        """Returns each value that the program has given to TZ, any of which may be in effect."""
        return tuple(args[1] if args[1:] else None for _, args in self.changes if args[0] == b"TZ")

    def set_environment(self, variables: dict[bytes, bytes]) -> None:
        """Gives the process a new caller's variables, with the changes that the program has made."""
        environment.set_environment(variables)
        for function, args in self.changes:
            function(*args)

    def directory(self, _: object, frame: FrameType) -> None:
        resolves_first_path = by_importlib(frame) and frame.f_code.co_name == "_path_importer_cache"
        if resolves_first_path and self.path_has_directory:
            return  # The import system turns the "" in sys.path into a path. Searches follows its use.
        if not self.recorder.has_read("directory") and not self.recorder.excused(ReadsDirectory()):
            self.recorder.depend("directory", varies=True)

    def path(self, frame: FrameType | None) -> None:
        if by_importlib(frame):
            return
        self.settle_path()
        if frame is None or current_instruction(frame) in ("LOAD_ATTR", "IMPORT_FROM"):
            self.recorder.depend("directory", varies=True)
        else:
            self.path_looked_up = True

    def settle_path(self) -> None:
        if self.path_looked_up:
            self.recorder.note(("directory", None))

    def arguments(self, frame: FrameType | None) -> None:
        """Many programs read or set sys.argv[0] long before they look at the rest."""
        after = next_instructions(frame, 2) if frame is not None else []
        first = after[:1] == [("LOAD_CONST", 0)] and after[-1][0] in ("BINARY_SUBSCR", "STORE_SUBSCR")
        self.recorder.depend("program" if first else "arguments", varies=not first)
