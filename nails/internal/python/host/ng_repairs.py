"""What widely used libraries take from their process when imported, and how a resumed call gets its own.

An entry names the code that it excuses, and what that code must look like. For a version of the
library that differs, the general rule holds: recording ends.
"""
from __future__ import annotations

import os
import sys

from ng_hooks import hide_host, program_frames
from ng_queries import Queries
from ng_recorder import Recorder
from ng_watch_native import Native
from ng_watch_system import CHANCE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable

    from ng_hooks import Rule

_ENOENT = 2
_PID = "reads its process id"
# By module and function: a name that its code uses, and the beginnings of what it is excused.
_EXCUSES = {
    ("threading", "<module>"): ("_MainThread", ("calls _thread.get_native_id",)),
    ("selectors", "_can_use"): ("poll", ("calls select.",)),
    ("multiprocessing.process", "<module>"): ("ORIGINAL_DIR", (CHANCE, "reads the directory")),
    ("rich", "<module>"): ("_IMPORT_CWD", ("reads the directory",)),
    ("pip._vendor.rich", "<module>"): ("_IMPORT_CWD", ("reads the directory",)),
    ("numpy.testing._private.utils", "<module>"): ("memusage", (_PID,)),
    ("sympy.core.symbol", "Dummy"): ("_base_dummy_index", (CHANCE,)),
    # This only varies the order of equivalent deductions.
    ("sympy.core.assumptions", "_ask"): ("shuffle", (CHANCE,)),
    # This makes the name of a private attribute.
    ("asgiref.local", "__init__"): ("_attr_name", (CHANCE,)),
    # These try whether the system has IPv6, and semaphores.
    ("urllib3.util.connection", "_has_ipv6"): ("AF_INET6", ("calls socket.__new__", "calls socket.bind")),
    ("joblib._multiprocessing_helpers", "<module>"): ("SemLock", (_PID, CHANCE)),
    # These find out what /proc offers, and note the processor times to count from.
    ("psutil._pslinux", "<module>"): ("set_scputimes_ntuple", (_PID, "reads '/proc/")),
    ("psutil", "<module>"): ("_last_cpu_times", ("reads '/proc/stat'",)),
}


def _variable(module: str, name: str) -> str:
    return str(getattr(sys.modules.get(module), "__dict__", {}).get(name))


def _detects_forks() -> bool:
    """Tells whether awscrt has the code that seeds its generator again. Some builds state no version."""
    try:
        with open(_variable("_awscrt", "__file__"), "rb") as library:
            return b"S2N_ERR_FORK_DETECTION_INIT" in library.read()
    except OSError:
        return False


# By module: the C functions whose calls are excused while it is imported, and whether its version is known.
_NATIVE_EXCUSES: dict[str, tuple[tuple[str, ...], Callable[[], bool]]] = {
    "joblib._multiprocessing_helpers": (
        ("sem_open", "getpid"), lambda: _variable("joblib", "__version__").startswith("1.")),
    # libxml2 seeds its hash tables.
    "lxml.etree": (("time",), lambda: _variable("lxml", "__version__").startswith("4.")),
    "_awscrt": (("read",), _detects_forks),
    # Tcl looks whether the standard streams are open.
    "_tkinter": (("lseek",), lambda: _variable("_tkinter", "TCL_VERSION") == "8.6"),
}


class Repairs:
    def __init__(self, recorder: Recorder, queries: Queries, native: Native) -> None:
        self.native = native
        self.recorder, self.queries, self.hooks = recorder, queries, recorder.hooks
        self.generators: dict[int, Any] = {}  # those that the system has seeded, by id
        self.numpy_seeds = 0
        self.known: set[str] = set()  # the modules of _NATIVE_EXCUSES whose version has been checked
        recorder.excused = self.excused
        for name, watch in (
            ("_random", self.random), ("threading", self.threading), ("tempfile", self.tempfile),
            ("multiprocessing.process", self.multiprocessing), ("numpy.random.mtrand", self.numpy),
            ("numpy.testing._private.utils", self.numpy_testing), ("sympy.core.symbol", self.sympy),
            ("_ssl", self.ssl), ("psutil", self.psutil), ("rich", self.rich), ("pip._vendor.rich", self.rich),
        ):
            recorder.when_imported(name, watch)

    def excused(self, reason: str) -> bool:
        importing = self.recorder.leaving or "".join(self.recorder.imports.stack[-1:])
        if reason == CHANCE and importing == "numpy.random.mtrand":
            self.numpy_seeds += 1
            return self.numpy_seeds == 1
        for module in (*self.recorder.imports.stack, importing):
            functions, is_known = _NATIVE_EXCUSES.get(module, ((), bool))
            if reason.removeprefix("calls ") in functions and (module in self.known or is_known()):
                self.known.add(module)
                return True
        frames = program_frames()
        for frame in frames[:7]:
            module = str(frame.f_globals.get("__name__"))
            if module.rpartition("._vendor.")[2] not in self.recorder.after_import:
                module = module.rpartition("._vendor.")[2]  # A copy that needs a repair would not get it.
            name, reasons = _EXCUSES.get((module, frame.f_code.co_name), ("", ()))
            if reason.startswith(reasons) and name in frame.f_code.co_names:
                if reason == "calls socket.__new__":
                    self.recorder.depend("binds", "::1")
                return True
        return self.queries.excuses(frames) or reason in (_PID, CHANCE) and self.names_no_file(frames)

    def names_no_file(self, frames: list[FrameType]) -> bool:
        """Tells whether tempfile draws a name for a directory in which it is about to fail."""
        for frame in frames[:7]:
            if (frame.f_globals.get("__name__"), frame.f_code.co_name) == ("tempfile", "_mkstemp_inner"):
                folder = frame.f_locals.get("dir")
                return type(folder) is str and self.queries.files.depend("mode", folder) == -_ENOENT
        return False

    def threading(self, module: Any) -> None:
        def repair() -> None:
            module._main_thread._native_id = module.get_native_id()

        if hasattr(module, "get_native_id"):
            self.expect(hasattr(getattr(module, "_main_thread", None), "_native_id"))
            self.end_at_lookup(module._main_thread, "_native_id", _PID)
            self.recorder.on_fork.append(repair)

    def end_at_lookup(self, owner: object, name: str, reason: str) -> None:
        """Ends recording before the program can copy an attribute, since no repair would reach the copy."""
        if self.recorder.on:
            self.hooks.variables(vars(owner), {name: lambda _: self.recorder.stop(reason)})

    def multiprocessing(self, module: Any) -> None:
        def repair() -> None:
            process._config["authkey"] = module.AuthenticationString(os.urandom(32))
            module.ORIGINAL_DIR = os.getcwd()

        process = module.current_process()
        self.expect(hasattr(module, "ORIGINAL_DIR") and "authkey" in process._config)
        self.end_at_lookup(module, "ORIGINAL_DIR", "looks up its first directory")
        self.end_at_lookup(process, "_config", "looks up the key of multiprocessing")
        self.recorder.on_resume.append(repair)

    def rich(self, module: Any) -> None:
        def repair() -> None:
            module._IMPORT_CWD = os.getcwd()

        if hasattr(module, "_IMPORT_CWD"):
            self.expect(module._IMPORT_CWD == os.getcwd())
            self.end_at_lookup(module, "_IMPORT_CWD", "looks up its first directory")
            self.recorder.on_resume.append(repair)

    def expect(self, holds: bool) -> None:
        if not holds:
            self.recorder.spoil("is not as its repair expects")

    def tempfile(self, module: Any) -> None:
        """The temporary directory is the first that takes a file of a random name."""
        def probe(args: tuple[Any, ...]) -> Any:
            for name in (b"TMPDIR", b"TEMP", b"TMP"):
                self.recorder.depend("variable", name)
            first = module._candidate_tempdir_list()[0]
            self.recorder.note(("access", (first, os.W_OK | os.X_OK)))
            self.recorder.note(("mode", first))
            usable = first.startswith("/") and os.path.isdir(first) and os.access(first, os.W_OK | os.X_OK)
            return real() if usable and not args else None

        def find(*args: Any) -> Any:
            try:
                return self.hooks.run(probe, args) or real(*args)
            except BaseException as error:
                hide_host(error)
                raise

        real: Any = getattr(module, "_get_default_tempdir", None)
        if real is not None:
            self.hooks.attribute(module, "_get_default_tempdir", find)

    def random(self, module: Any) -> None:
        """A generator that the system has seeded is seeded again, and drawing from it ends recording."""
        def seeding(generator: Any) -> Rule:
            def notice(_: FrameType, seed: object = None) -> None:
                self.generators.pop(id(generator), None)
                if seed is None:
                    self.generators[id(generator)] = generator

            return self.hooks.with_arguments(notice)

        def drawing(generator: Any) -> Rule:
            return lambda *_: self.recorder.stop(CHANCE) if id(generator) in self.generators else None

        self.hooks.method(module.Random, "seed", seeding)
        for name in ("random", "getrandbits", "getstate", "setstate"):
            self.hooks.method(module.Random, name, drawing)
        self.recorder.on_fork.append(lambda: any(map(module.Random.seed, self.generators.values())))
        inherited = getattr(sys.modules.get("random"), "_inst", None)  # from a .pth file
        if inherited is not None:
            self.generators[id(inherited)] = inherited
            for name in ("random", "getrandbits"):
                self.hooks.function(getattr(sys.modules["random"], name), drawing(inherited))

    def numpy(self, module: Any) -> None:
        def state() -> object:
            values = generator.get_state(legacy=False)
            return values["state"]["key"].tobytes(), values["state"]["pos"], values["has_gauss"]

        def check() -> None:
            if state() != seeded[0]:
                self.recorder.spoil(CHANCE)

        def reseed() -> None:
            generator._bit_generator.__init__()
            seeded[:] = state(),

        def look(bits: object, name: str) -> object:
            try:
                self.hooks.run(self.recorder.stop, CHANCE)
                return object.__getattribute__(bits, name)
            except BaseException as error:
                hide_host(error)
                raise

        generator: Any = getattr(module, "_rand", None)
        self.expect(type(getattr(generator, "_bit_generator", None)).__name__ == "MT19937")
        if self.recorder.on:
            seeded, kind = [state()], type(generator._bit_generator)
            # All but a draw goes through an attribute of the bit generator, get_state included.
            members = {"__slots__": (), "__module__": kind.__module__, "__getattribute__": look}
            self.hooks.retype(generator._bit_generator, type(kind.__name__, (kind,), members))
            self.recorder.guards.append(check)
            self.recorder.on_fork.append(reseed)

    def numpy_testing(self, module: Any) -> None:
        def repair() -> None:
            module.memusage.__defaults__ = (f"/proc/{os.getpid()}/stat",)

        defaults = getattr(getattr(module, "memusage", None), "__defaults__", None)
        if defaults == (f"/proc/{os.getpid()}/stat",):
            self.recorder.on_fork.append(repair)
        else:
            self.expect(not defaults)

    def sympy(self, module: Any) -> None:
        """Dummy symbols count from a random number, so that two runs' differ. Later ones must sort last."""
        def repair() -> None:
            module.Dummy._base_dummy_index += int.from_bytes(os.urandom(3), "big") >> 1

        if type(getattr(getattr(module, "Dummy", None), "_base_dummy_index", None)) is int:
            self.recorder.on_fork.append(repair)

    def ssl(self, module: Any) -> None:
        """A new context draws keys for a server's session tickets. OpenSSL's generator is seeded again."""
        seeding = self.native.excusing("getpid", "getentropy", "getrandom", "syscall", "time", "gettimeofday")

        def new_context(function: Any, frame: FrameType) -> Any:
            if frame.f_locals.get("protocol") == module.PROTOCOL_TLS_CLIENT:
                return seeding(function, frame)
            return None

        self.hooks.function(module._SSLContext.__new__, new_context)
        self.recorder.on_fork.append(lambda: module.RAND_add(os.urandom(48), 48.0))

    def psutil(self, module: Any) -> None:
        def repair() -> None:
            for name in names:
                old, new = getattr(module, name), module.cpu_times(percpu="per_cpu" in name)
                setattr(module, name, dict.fromkeys(old, new) if type(old) is dict else new)

        names = [name for name in vars(module) if name.startswith(("_last_cpu_times", "_last_per_cpu_times"))]
        self.recorder.on_resume.append(repair)
