"""Turns what a recorded program reads of its caller into facts: variables, arguments and directory."""
from __future__ import annotations

import posix
import sys
from opcode import opname

import ng_caller
from ng_caller import ENVIRON
from ng_hooks import following, hide_host, plain
from ng_recorder import Recorder
from ng_watch_files import Files, by_importlib

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable

_SHELL_VARIABLES = (b"PWD", b"OLDPWD", b"SHLVL", b"_")


class Caller:
    def __init__(self, recorder: Recorder, files: Files, path_floats: bool) -> None:
        """If the path floats, sys.path begins with each call's own directory."""
        self.recorder, self.files = recorder, files
        # The program's changes of the environment, to make again in that of another caller.
        self.changes: list[tuple[Callable[..., object], tuple[bytes, ...]]] = []
        # C has looked sys.path up. That does not count if the audit event of an import comes next.
        self.path_looked_up = False
        recorder.before_snapshot.append(self.settle_path)
        hooks = recorder.hooks
        self.watch_environment()
        hooks.function(posix.getcwd, self.directory)
        hooks.function(posix.getcwdb, self.directory)
        hooks.function(posix.umask, lambda *_: recorder.depend("umask"))
        notices: dict[str, Callable[[Any], object]] = {
            "argv": self.arguments,
            "orig_argv": lambda _: recorder.depend("line", varies=True),
            "stdin": lambda _: recorder.depend("stream", 0),
            "__stdin__": lambda _: recorder.depend("stream", 0),
        }
        if path_floats:
            notices.update(path=self.path, path_importer_cache=self.path)
        hooks.variables(vars(sys), notices)

    def watch_script_path(self, main: dict[str, Any]) -> None:
        self.recorder.hooks.variables(main, dict.fromkeys(("__file__", "__loader__"), self.script_path))

    def script_path(self, *_: object) -> None:
        self.recorder.depend("script_path", varies=True)

    def variable(self, name: bytes) -> None:
        self.recorder.depend("variable", bytes(name), varies=name in _SHELL_VARIABLES)

    def watch_environment(self) -> None:
        """os.environ and os.environb keep the variables in one dict, which gets a type that tells."""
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

        notices: dict[str, Callable[..., object]] = {
            "__getitem__ __contains__ get": lambda name, *_: self.variable(name),
            "__iter__ __len__ keys": names,
            "items values copy __repr__": whole,
            "__setitem__": lambda *args: self.changes.append((ENVIRON.__setitem__, args)),
            "__delitem__": remove,
            "clear pop popitem setdefault update": lambda *_: self.recorder.stop("changes posix.environ"),
        }
        members: dict[str, object] = {"__slots__": ()}
        members.update({name: method(name, notices[group]) for group in notices for name in group.split()})
        self.recorder.hooks.retype(ENVIRON, type("dict", (dict,), members))

    def put(self, *args: bytes) -> None:
        """Notes a change of the C library's environment: a name and a value, or a name to remove."""
        if args[0] and b"=" not in args[0]:
            self.changes.append((plain(posix.putenv if args[1:] else posix.unsetenv), args))

    def set_environment(self, variables: dict[bytes, bytes]) -> None:
        ng_caller.set_environment(variables)
        for function, args in self.changes:
            function(*args)

    def directory(self, _: object, frame: FrameType) -> None:
        if by_importlib(frame) and frame.f_code.co_name == "_path_importer_cache" and self.files.floating:
            return  # It stands for the "" in sys.path.
        recorder = self.recorder
        if ("directory", None) not in recorder.noted and not recorder.excused("reads the directory"):
            self.recorder.depend("directory", varies=True)

    def path(self, frame: FrameType | None) -> None:
        if by_importlib(frame):
            return
        self.settle_path()
        if frame is not None and opname[frame.f_code.co_code[frame.f_lasti]] in ("LOAD_ATTR", "IMPORT_FROM"):
            self.recorder.depend("directory", varies=True)
        else:
            self.path_looked_up = True

    def settle_path(self) -> None:
        if self.path_looked_up:
            self.recorder.note(("directory", None))

    def arguments(self, frame: FrameType | None) -> None:
        """Many programs read or set sys.argv[0] long before they look at the rest."""
        after = following(frame, 2) if frame is not None else []
        first = after[:1] == [("LOAD_CONST", 0)] and after[-1][0] in ("BINARY_SUBSCR", "STORE_SUBSCR")
        self.recorder.depend("program" if first else "arguments", varies=not first)
