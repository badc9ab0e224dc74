"""Watches all else that a recorded program can ask of the system. What is not known here ends recording."""
from __future__ import annotations

import _signal  # type: ignore[import]
import os
import posix
import sys

from host.interpreter.builtin_functions import Builtin
from host.record.reasons import Calls, DrawsRandom, Other, Reason
from host.record.recorder import Recorder
from host.system.descriptors import TIOCGWINSZ
from host.watch.caller import Caller
from host.watch.files import Files
from host.watch.native import Native
from host.watch.standard_modules import ACCOUNT_FILES, HARMLESS_FUNCTIONS, QUIET_EVENTS, is_understood

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable

# A program that makes this many quiet events without an import has turned to its work, which they slow down.
_MOST_QUIET_EVENTS = 50000


class System:
    def __init__(self, recorder: Recorder, files: Files, caller: Caller, native: Native) -> None:
        self.recorder, self.files, self.caller, self.native = recorder, files, caller, native
        self.hooks = hooks = recorder.hooks
        self.allowance = _MOST_QUIET_EVENTS
        hooks.function(posix.urandom, self.ending(DrawsRandom()))
        hooks.function(posix.uname, lambda *_: recorder.depend("system"))
        hooks.function(posix.sysconf, hooks.with_arguments(self.sysconf))
        for module in HARMLESS_FUNCTIONS:
            recorder.when_imported(module, self.watch_module)
        self.watch_audit_events()

    def ending(self, reason: Reason) -> Callable[..., None]:
        return lambda *_: self.recorder.end_before(reason)

    def watch_module(self, module: Any) -> None:
        name, harmless = module.__name__, HARMLESS_FUNCTIONS[module.__name__].split()
        if name == "_socket":
            self.hooks.function(module.gethostname, lambda *_: self.recorder.depend("system"))
        if name == "_curses" and self.native.loader.journal and hasattr(module, "__file__"):
            # The journal shows what setupterm reads. The time only ages a cache.
            self.hooks.function(getattr(module, "setupterm", None), self.native.excusing("time"))
            harmless = ["tigetflag", "tigetnum", "tigetstr", "tparm"]
        if name == "_ssl":
            self.watch_certificates(module)
        if name == "_signal":
            self.hooks.function(module.signal, self.hooks.with_arguments(self.set_handler))
        if name == "_posixsubprocess":
            self.hooks.function(module.fork_exec, self.hooks.with_arguments(self.start_process))
        if name == "resource":
            self.hooks.function(module.getrlimit, lambda *_: self.recorder.depend("open_files"))
        if name in ("pwd", "grp"):
            for attribute in filter(lambda each: each.startswith("get"), vars(module)):
                self.hooks.function(getattr(module, attribute), self.accounts)
        for attribute, function in list(vars(module).items()):
            if isinstance(function, Builtin) and attribute not in harmless:
                self.hooks.function(function, self.ending(Calls(f"{name}.{attribute}")))

    def watch_certificates(self, module: Any) -> None:
        """OpenSSL may be a part of the interpreter, whose calls are in no journal."""
        def locations(_: FrameType, cafile: Any = None, capath: Any = None, cadata: object = None) -> None:
            for path in (cafile, capath):
                if path:
                    self.files.stamp(os.fsdecode(path))

        def defaults(_: object, frame: FrameType) -> None:
            file_variable, file, folder_variable, folder = module.get_default_verify_paths()
            locations(frame, os.environ.get(file_variable, file), os.environ.get(folder_variable, folder))

        context, hooks = module._SSLContext, self.hooks
        hooks.method(context, "load_verify_locations", lambda _: hooks.with_arguments(locations))
        hooks.method(context, "set_default_verify_paths", lambda _: defaults)
        for name in ("load_cert_chain", "load_dh_params"):
            hooks.method(context, name, lambda _: self.ending(Other("loads a key")))

    def set_handler(self, _: FrameType, number: object, handler: object) -> None:
        if number == _signal.SIGSYS:  # The watch for raw system calls needs that signal.
            self.recorder.end_before(Other("handles SIGSYS"))

    def start_process(self, *_: object) -> Callable[[object], None]:
        """A rule may excuse this. It blocks all signals meanwhile, which pauses the watch for raw calls."""
        self.recorder.end_before(Calls("_posixsubprocess.fork_exec"))
        self.native.read_journal()
        return lambda _: self.native.watch_raw_calls(True)

    def accounts(self, *_: object) -> None:
        for path in ACCOUNT_FILES:
            self.files.stamp(path)

    def sysconf(self, _: FrameType, name: object) -> None:
        if not isinstance(name, str) or name == "SC_AVPHYS_PAGES":
            self.recorder.end_before(Calls("posix.sysconf"))
        elif name == "SC_OPEN_MAX":
            self.recorder.depend("open_files")

    # Audit events.

    def watch_audit_events(self) -> None:
        def audit(event: str, args: tuple[Any, ...]) -> None:
            if hooks.muted:
                return
            if event in QUIET_EVENTS:
                self.allowance -= 1
                if self.allowance < 0 and not self.recorder.imports.stack:
                    hooks.run(self.recorder.end_before, Other("computes for long"))
            elif event != "object.__getattr__":
                hooks.run(self.event, sys._getframe().f_back, event, args)
            elif args[1] == "__dict__":
                hooks.run(lambda: hooks.reveal(namespace_of(args[0])))
            elif args[1] == "__globals__":
                hooks.run(lambda: hooks.reveal(args[0].__globals__))
            elif args[1] == "f_code" and getattr(args[0], "f_globals", None) is main:
                hooks.run(self.caller.script_path)

        hooks, main = self.hooks, vars(sys.modules["__main__"])
        namespace_of = vars(type(sys))["__dict__"].__get__
        hooks.audit(audit)
        hooks.audit_namespaces()

    def event(self, frame: FrameType | None, event: str, args: tuple[Any, ...]) -> None:
        files = self.files
        if event == "open":
            files.open(frame, *args)
        elif event == "import":
            self.allowance = _MOST_QUIET_EVENTS
            if args[1] is None:
                self.caller.path_looked_up = False  # That was the interpreter, for this event.
            if args[1] is not None:
                self.native.loader.loading(args[1])
            elif args[0] in sys.builtin_module_names and not is_understood(args[0]):
                self.recorder.end_before(Other(f"imports {args[0]}, which is built in and not known"))
        elif event in ("os.listdir", "os.scandir"):
            files.list(frame, args[0])
        elif event in ("os.putenv", "os.unsetenv"):
            self.caller.put(*args)
        elif event in ("os.mkdir", "os.remove"):
            if (path := files.path(args[0], args[-1])) is not None:
                files.change(path, "makes" if event == "os.mkdir" else "removes", event == "os.remove")
        elif event == "fcntl.ioctl" and args[1] == TIOCGWINSZ and args[0] in files.open_files.streams:
            self.recorder.depend("size", files.open_files.stream_of(args[0]))
        elif event == "ctypes.dlopen":
            if args[0]:
                self.native.loader.loading(os.fsdecode(args[0]))
        elif event in ("ctypes.dlsym", "ctypes.dlsym/handle"):
            self.native.loader.looking_up(args[1])
        else:
            self.recorder.end_before(Calls(event))
