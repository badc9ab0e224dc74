"""Sees what a module reads and does while it is imported, and stops what must not happen twice."""
from __future__ import annotations

import _signal  # type: ignore[import]
import _thread
import _warnings
import os
import sys
import time

from ng_caller import STREAMS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Protocol

    class Listener(Protocol):
        def reads(self, name: str) -> None: ...
        def reads_file(self, path: str, listed: bool) -> None: ...
        def refuse(self, reason: str) -> None: ...
        def warns(self) -> None: ...
        def loads_library(self) -> None: ...

# Audit events, by their beginnings, of what reaches outside the process or cannot be taken back.
_STOPPED = (
    "_thread.start", "builtins.input", "fcntl.", "os.ch", "os.exec", "os.fork", "os.kill",
    "os.link", "os.lockf", "os.mkdir", "os.posix_spawn", "os.putenv", "os.remove", "os.rename", "os.rmdir",
    "os.setxattr", "os.symlink", "os.system", "os.truncate", "os.unsetenv", "os.utime", "resource.",
    "signal.", "socket.connect", "socket.get", "socket.send", "sqlite3.connect", "subprocess.",
    "sys.addaudithook", "sys.setprofile", "sys.settrace", "syslog.",
)
_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
_CO_OPTIMIZED = 1  # the flag of a function's code

CLOCK, CHANCE = "reads the clock", "draws random numbers"
_REFUSED = (
    (time, CLOCK, "time time_ns monotonic monotonic_ns perf_counter perf_counter_ns process_time"),
    (os, CHANCE, "urandom getrandom"),
    (os, "reads its process's identity", "getpid getppid getpgrp times"),
    (os, "reads the terminal", "get_terminal_size ttyname tcgetpgrp"),
    (os, "changes its process", "nice setsid setpgid"),
    (_signal, "handles signals", "signal alarm setitimer pthread_sigmask set_wakeup_fd"),
)


class Stop(BaseException):
    """Ends the import of a module before it has an effect."""


class Spy:
    """Stands in for a function. It equals that function, which os.supports_fd and the like rely on."""

    def __init__(self, real: Any, stand_in: Callable[..., Any]) -> None:
        self.real, self.stand_in = real, stand_in

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        return self.stand_in(*args, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "real"), name)

    def __eq__(self, other: object) -> bool:
        return bool(self.real == other)

    def __hash__(self) -> int:
        return hash(self.real)

    def __repr__(self) -> str:
        return repr(self.real)


def by_importlib(depth: int) -> bool:
    return sys._getframe(depth + 1).f_code.co_filename.startswith("<frozen importlib")


def asks_datetime(code: Any) -> bool:
    """Tells whether a module's or a class's body may have datetime read the clock, where no spy reaches."""
    inner = [each for each in code.co_consts if type(each) is type(code)]
    used = {"now", "utcnow"}.intersection(code.co_names).difference(each.co_name for each in inner)
    return bool(used) or any(asks_datetime(each) for each in inner if not each.co_flags & _CO_OPTIMIZED)


class Spies:
    def __init__(self, listener: Listener, terminals: str) -> None:
        self.listener, self.terminals = listener, terminals
        self.on = False
        self.spies: list[Spy] = []
        self.undo: list[Callable[[], object]] = []
        self.watch_functions()
        self.watch_environment()
        self.watch_streams()
        self.watch_modules()
        sys.addaudithook(self.audit)

    def replace(self, owner: Any, name: str, stand_in: Callable[..., Any]) -> None:
        spy, own = Spy(getattr(owner, name), stand_in), name in vars(owner)
        self.spies.append(spy)
        self.undo.append(lambda: setattr(owner, name, spy.real) if own else delattr(owner, name))
        setattr(owner, name, spy)

    def precede(self, owner: Any, name: str, note: Callable[..., object]) -> None:
        """Has note called with the arguments of each call of a function."""
        def stand_in(*args: Any, **keywords: Any) -> Any:
            if self.on:
                note(*args)
            return real(*args, **keywords)

        real: Any = getattr(owner, name, None)
        if real is not None:
            self.replace(owner, name, stand_in)

    def refuse_calls(self, owner: Any, reason: str, names: str) -> None:
        for name in names.split():
            self.precede(owner, name, lambda *_: self.listener.refuse(reason))

    def stop_calls(self, owner: Any, reason: str, names: str) -> None:
        for name in names.split():
            self.precede(owner, name, lambda *_: self.stop(reason))

    def remove(self) -> None:
        """Puts the real functions back, also in the modules that took a spy for one."""
        self.on = False
        for step in reversed(self.undo):
            step()
        for spy in self.spies:
            spy.stand_in = spy.real
        del self.listener, self.spies, self.undo  # The audit hook must keep none of that alive.
        for module in list(sys.modules.values()):
            if type(module) is type(sys):
                vars(module).update({k: v.real for k, v in vars(module).items() if type(v) is Spy})

    def watch_functions(self) -> None:
        listener = self.listener
        for owner, reason, names in _REFUSED:
            self.refuse_calls(owner, reason, names)
        for name in ("localtime", "gmtime", "ctime", "asctime"):
            self.precede(time, name, self.formats_time)
        self.precede(time, "strftime", lambda _, when=None: self.formats_time(when))
        # These are no audit events, or not in every version.
        self.stop_calls(_thread, "starts a thread", "start_new_thread")
        self.stop_calls(sys.modules.get("threading"), "starts a thread", "_start_new_thread")
        self.stop_calls(os, "writes a file", "mkfifo mknod")
        self.stop_calls(time, "sleeps", "sleep")
        self.precede(os, "umask", lambda _: listener.reads("umask"))
        for name in ("getcwd", "getcwdb"):
            self.precede(os, name, lambda: listener.reads("dir"))
        for name in ("stat", "lstat", "access", "readlink", "fstat", "read", "lseek"):
            self.precede(os, name, lambda path=".", *_: self.file(path, False))
        for module in filter(None, (_warnings, sys.modules.get("warnings"))):
            self.precede(module, "warn", lambda *_: listener.warns())

    def formats_time(self, when: object = None) -> None:
        if when is None:
            self.listener.refuse(CLOCK)

    def stop(self, reason: str) -> None:
        self.listener.refuse(reason)
        raise Stop

    def watch_tempfile(self, tempfile: Any) -> None:
        """Lets gettempdir probe, which it does with a file of a random name, and not keep its answer."""
        def gettempdir() -> Any:
            was_on, self.on, chosen = self.on, False, tempfile.tempdir
            try:
                path = real()
            finally:
                self.on, tempfile.tempdir = was_on, chosen
            for name in ("$TMPDIR", "$TEMP", "$TMP"):
                self.listener.reads(name)
            self.file(path, False)
            return path

        def create(directory: Any, *_: object) -> None:
            self.write(os.path.join(os.fsdecode(directory), "file"))
            os.stat(directory)  # This fails as the creation would, but before a name is drawn.

        real = tempfile.gettempdir
        self.replace(tempfile, "gettempdir", gettempdir)
        self.precede(tempfile, "_mkstemp_inner", create)

    def write(self, path: str) -> None:
        """Stops a write, unless it must fail. The test for that makes the missing directory a dependency."""
        if os.path.exists(os.path.dirname(path) or "."):
            self.stop("writes a file")

    def watch_environment(self) -> None:
        def read_one(environ: Any, name: Any) -> Any:
            if self.on and isinstance(name, (str, bytes)):
                self.listener.reads("$" + os.fsdecode(name))
            return real_one(environ, name)

        def watch_whole(name: str) -> None:
            def read_all(environ: Any) -> Any:
                if self.on:
                    self.listener.reads("environ")
                return real_all(environ)

            real_all = getattr(cls, name)
            setattr(cls, name, read_all)
            self.undo.append(lambda: setattr(cls, name, real_all))

        cls: Any = type(os.environ)
        real_one, cls.__getitem__ = cls.__getitem__, read_one
        self.undo.append(lambda: setattr(cls, "__getitem__", real_one))
        for name in ("__iter__", "__len__", "__repr__"):
            watch_whole(name)

    def watch_streams(self) -> None:
        def isatty(fd: int) -> bool:
            if fd not in (0, 1, 2):
                return real(fd)
            self.listener.reads("terminals")
            return str(fd) in self.terminals

        real = os.isatty
        self.replace(os, "isatty", isatty)
        for fd, stream in enumerate(STREAMS):
            raw = getattr(stream.buffer, "raw", stream.buffer)
            self.replace(raw, "isatty", isatty.__get__(fd))
            self.refuse_calls(raw, "uses a standard stream", "read readall readinto seek tell close")
            self.refuse_calls(stream, "changes a standard stream", "reconfigure detach")

    def watch_modules(self) -> None:
        """Watches attributes of sys by moving them behind __getattr__, and all those of __main__."""
        def read_sys(attribute: str) -> Any:
            if attribute not in hidden:
                raise AttributeError(f"module 'sys' has no attribute '{attribute}'")
            if self.on and not by_importlib(1):
                self.listener.reads("path" if attribute == "path" else "argv")
            return hidden[attribute]

        def read_main(module: object, attribute: str) -> Any:
            # An import statement reads __spec__ too.
            named = attribute != "__spec__" or "__spec__" in sys._getframe(1).f_code.co_names
            if self.on and named and attribute not in ("__name__", "__class__") and not by_importlib(1):
                self.listener.refuse("reads __main__." + attribute)
            return plain.__getattribute__(module, attribute)

        plain: Any = type(sys)
        members, main = vars(sys), sys.modules["__main__"]
        hidden = {name: members.pop(name) for name in ("argv", "orig_argv", "path") if name in members}
        members["__getattr__"] = read_sys
        main.__class__ = type("module", (plain,), {"__getattribute__": read_main})
        self.undo += [lambda: members.pop("__getattr__"), lambda: members.update(hidden),
                      lambda: object.__setattr__(main, "__class__", plain)]

    def file(self, path: Any, listed: bool) -> None:
        if isinstance(path, int):
            if path <= 2:
                self.listener.refuse("uses a standard stream")
        elif isinstance(path, (str, bytes, os.PathLike)):
            self.listener.reads_file(os.fsdecode(path), listed)

    def audit(self, event: str, args: tuple[Any, ...]) -> None:
        # An audit hook cannot be removed, so calls pay for this one test.
        if not self.on:
            return
        if event == "open":
            path, _, flags = args
            name = "" if isinstance(path, int) else os.fsdecode(path)
            if flags & _WRITING and name != os.devnull:
                self.write(name)
            if not (by_importlib(1) and name.endswith((".py", ".pyc"))):
                self.file(path, True)
        elif event == "socket.bind":
            # Binding to any free port is how libraries test for IPv6.
            if not isinstance(args[1], tuple) or args[1][1:2] != (0,):
                self.stop("binds a socket")
        elif event in ("os.listdir", "os.scandir"):
            if not by_importlib(1):
                self.file("." if args[0] is None else args[0], True)
        elif event == "exec":
            if hasattr(args[0], "co_names") and asks_datetime(args[0]):
                self.listener.refuse(CLOCK)
        elif event == "ctypes.dlsym":
            # What a C function does cannot be seen. Those of the interpreter at least stay in the process.
            if not str(args[1]).startswith(("Py", "_Py")):
                self.stop("calls C through ctypes")
        elif event == "ctypes.dlopen":
            self.listener.loads_library()
        elif event.startswith(_STOPPED):
            self.stop("calls " + event)
