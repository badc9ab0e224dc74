"""Watches the code that the module site runs as the interpreter starts: .pth files and sitecustomize.

That code runs once for all calls of a worker. So it may only change its own process, and read files,
variables and the directory, which the server then compares for each call. The worker exits just before
anything else, and its calls run cold.

Nothing that this module imports may look at sys.path or at the standard streams, which are not yet final.
"""
from __future__ import annotations

import _imp
import os
import posix
import sys
import time

from host.interpreter import site
from host.interpreter.builtin_functions import Builtin
from host.interpreter.frames import by_importlib
from host.interpreter.hooks import Hooks
from host.system import process
from host.watch.standard_modules import ACCOUNT_FILES, HARMLESS_FUNCTIONS, QUIET_EVENTS, is_understood

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable, NoReturn

_LOOKS = ("stat", "lstat", "access", "readlink")
# An audit event deals with open. The others stay in the process, or tell of the machine.
_ALSO_HARMLESS = ("open", "fstat", "close", "sysconf", "uname", "signal")
_EVENTS = QUIET_EVENTS | {"object.__getattr__", "os.putenv", "os.unsetenv", "ctypes.dlsym/handle"}
# What the bodies of these modules do is repaired in each call, or only tries what the system offers.
_TRUSTED_BODIES = ("threading", "random", "selectors")
_PATH_MODULES = ("genericpath", "posixpath", "os")
_ENDLESS_FILES = ("/proc/", "/sys/", "/dev/")


def _is_in_trusted_body(frame: FrameType | None) -> bool:
    while frame is not None and frame.f_globals.get("__name__") in _TRUSTED_BODIES:
        if frame.f_code.co_name == "<module>":
            return True
        frame = frame.f_back
    return False


def _is_search(frame: FrameType | None) -> bool:
    """Tells whether site or the import system looks for something. Startup.survey covers that."""
    while frame is not None and frame.f_globals.get("__name__") in _PATH_MODULES:
        frame = frame.f_back
    is_site = frame is not None and frame.f_globals.get("__name__") == "site"
    return by_importlib(frame) or is_site and frame is not None and frame.f_code.co_filename != "<string>"


class Start:
    def __init__(self, ended: Callable[[], object]) -> None:
        """ended is called when the start is over, even if the worker then exits."""
        self.ended = ended
        self.files: set[str] = set()
        self.inputs: set[str] = set()  # see Startup.inputs
        self.looked_at: set[str] = set()
        self.hooks = Hooks(lambda error: self.refuse(f"could not be watched ({error!r})"),
                           lambda method: self.refuse(f"takes {method} from its class"))

    def run(self) -> None:
        site.enable()
        self.hooks.muted = True
        self.watch()
        self.hooks.muted = False
        try:
            __import__("site")
        finally:
            self.hooks.remove()
        # A directory's stamp changes with each file that is made in it, which would cost the worker.
        self.files.update(path for path in self.looked_at if not os.path.isdir(path))
        self.ended()

    def refuse(self, action: str) -> NoReturn:
        os.write(2, os.fsencode(f"a .pth file or sitecustomize {action}\n"))
        self.ended()
        os._exit(1)

    def refusing(self, name: str) -> Callable[..., None]:
        def rule(_: object, frame: FrameType) -> None:
            if not _is_in_trusted_body(frame):
                self.refuse(f"calls {name}")

        return rule

    def watch(self) -> None:
        hooks = self.hooks
        hooks.audit(lambda event, args: event in _EVENTS or hooks.run(
            self.event, sys._getframe().f_back, event, args))
        self.watch_environment()
        hooks.variables(vars(sys), dict.fromkeys(
            ("argv", "orig_argv", "stdin", "__stdin__"), lambda _: self.refuse("reads arguments or stdin")))
        if process.CAN_SNAPSHOT:
            for name in _LOOKS:
                hooks.function(getattr(posix, name), hooks.with_arguments(self.look))
            for function in (posix.getcwd, posix.getcwdb):
                hooks.function(function, lambda *_: self.inputs.add("dir"))
            for function in (_imp.create_builtin, _imp.create_dynamic):
                hooks.function(function, hooks.with_arguments(self.create_module))
            for function in (_imp.exec_builtin, _imp.exec_dynamic):
                hooks.function(function, hooks.with_arguments(self.execute_module))
            for module in (posix, time, sys.modules["_thread"], sys.modules.get("_signal")):
                self.watch_module(module)

    def watch_environment(self) -> None:
        def get(environ: Any, name: Any) -> Any:
            self.hooks.run(lambda: self.inputs.add("$" + os.fsdecode(name)))
            return real_get(environ, name)

        def whole(_: object) -> None:
            self.hooks.run(self.refuse, "reads the whole environment")

        cls: Any = type(os.environ)
        real_get = cls.__getitem__
        self.hooks.attribute(cls, "__getitem__", get)
        for name in ("__iter__", "__len__", "__repr__"):
            self.hooks.attribute(cls, name, whole)

    def create_module(self, _: FrameType, spec: Any, *more: object) -> None:
        if not is_understood(spec.name):
            self.refuse(f"loads the machine code of {spec.name}")

    def execute_module(self, _: FrameType, module: object) -> Callable[[object], None]:
        return lambda _: self.watch_module(module)

    def watch_module(self, module: Any) -> None:
        name = getattr(module, "__name__", "")
        if name in ("pwd", "grp"):  # Without HOME, site itself asks for the user's directory.
            for attribute in filter(lambda each: each.startswith("get"), vars(module)):
                self.hooks.function(getattr(module, attribute), lambda *_: self.files.update(ACCOUNT_FILES))
        elif name in HARMLESS_FUNCTIONS:
            harmless = (*HARMLESS_FUNCTIONS[name].split(), *_ALSO_HARMLESS)
            for attribute, function in list(vars(module).items()):
                if isinstance(function, Builtin) and attribute not in harmless:
                    self.hooks.function(function, self.refusing(f"{name}.{attribute}"))
        elif name == "_random":
            self.watch_methods(module.Random, "seed", "random", "getrandbits", "getstate", "setstate")
        elif name == "_datetime":
            self.watch_methods(module.datetime, "now", "utcnow")  # today calls time.time.

    def watch_methods(self, cls: type, *names: str) -> None:
        def watch(name: str) -> None:
            self.hooks.method(cls, name, lambda _: self.refusing(f"{cls.__name__}.{name}"))

        for name in names:
            watch(name)

    def path(self, given: Any) -> str:
        if isinstance(given, int):
            self.refuse("uses a descriptor")
        path = os.fsdecode(given)
        if path.startswith(_ENDLESS_FILES) and not path.startswith((os.devnull, "/dev/shm/")):
            self.refuse(f"reads {path!r}")
        if not path.startswith("/"):
            self.inputs.add("dir")
        return os.path.abspath(path)

    def look(self, frame: FrameType, path: object, *_: object, **__: object) -> None:
        if not _is_search(frame):
            self.looked_at.add(self.path(path))

    def event(self, frame: FrameType | None, event: str, args: tuple[Any, ...]) -> None:
        if by_importlib(frame) or event == "import" or (event, args) == ("ctypes.dlopen", (None,)):
            return  # The import system writes only cache files.
        if event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC):
            self.refuse(f"writes {args[0]!r}")
        elif event in ("open", "os.listdir", "os.scandir"):
            self.files.add(self.path("." if args[0] is None else args[0]))
        else:
            self.refuse(f"calls {event}")
