"""Decides whether a reason to end recording comes from a place in a library that is known to be harmless."""
from __future__ import annotations

import os
import sys

from host.interpreter.frames import program_frames
from host.libraries.queries import Queries
from host.record.reasons import (Calls, DrawsRandom, NativeCalls, Reads, ReadsClock, ReadsDirectory,
                                 ReadsProcessId, Reason, SeedsGenerator)
from host.record.recorder import Recorder
from host.system import memory
from host.watch.files import Files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Callable

_ENOENT = 2
_NEAREST_FRAMES = 7  # An excuse covers what its function does through this many frames.

# By module and function: a name that its code must use, and the reasons that it is excused.
_EXCUSES: dict[tuple[str, str], tuple[str, tuple[Reason, ...]]] = {
    ("threading", "<module>"): ("_MainThread", (Calls("_thread.get_native_id"),)),
    ("random", "<module>"): ("_inst", (SeedsGenerator(),)),
    ("tempfile", "rng"): ("_rng_pid", (SeedsGenerator(),)),
    ("sympy.core.random", "<module>"): ("rng", (SeedsGenerator(),)),
    ("sympy.ntheory.ecm", "<module>"): ("rgen", (SeedsGenerator(),)),
    ("sympy.ntheory.qs", "<module>"): ("rgen", (SeedsGenerator(),)),
    ("hypothesis.internal.conjecture.engine", "<module>"): ("_random", (SeedsGenerator(),)),
    ("aiohttp._websocket.writer", "WebSocketWriter"): ("Random", (SeedsGenerator(),)),
    ("faker.generator", "<module>"): ("mod_random", (SeedsGenerator(),)),
    ("more_itertools.recipes", "<module>"): ("_private_randrange", (SeedsGenerator(),)),
    ("rich.style", "<module>"): ("_id_generator", (DrawsRandom(),)),
    ("pip._vendor.rich.style", "<module>"): ("_id_generator", (DrawsRandom(),)),
    ("numpy.f2py.rules", "<module>"): ("generationtime", (ReadsClock(),)),
    ("loguru._logger", "<module>"): ("start_time", (ReadsClock(),)),
    ("SCons.Debug", "<module>"): ("PreviousTime", (ReadsClock(),)),
    ("SCons.CacheDir", "<module>"): ("cache_tmp_uuid", (DrawsRandom(),)),
    # This only draws the sample that a docstring shows.
    ("scipy.stats._distribution_infrastructure", "_generate_example"): ("sample", (DrawsRandom(),)),
    ("selectors", "_can_use"): ("poll", (Calls("select."),)),
    ("multiprocessing.process", "<module>"): ("ORIGINAL_DIR", (DrawsRandom(), ReadsDirectory())),
    ("billiard.process", "<module>"): ("ORIGINAL_DIR", (DrawsRandom(), ReadsDirectory())),
    ("rich", "<module>"): ("_IMPORT_CWD", (ReadsDirectory(),)),
    ("pip._vendor.rich", "<module>"): ("_IMPORT_CWD", (ReadsDirectory(),)),
    ("numpy.testing._private.utils", "<module>"): ("memusage", (ReadsProcessId(),)),
    ("sympy.core.symbol", "Dummy"): ("_base_dummy_index", (DrawsRandom(), SeedsGenerator())),
    # This only varies the order of equivalent deductions.
    ("sympy.core.assumptions", "_ask"): ("shuffle", (DrawsRandom(),)),
    # This makes the name of a private attribute.
    ("asgiref.local", "__init__"): ("_attr_name", (DrawsRandom(),)),
    # These try whether the system has IPv6, and semaphores.
    ("urllib3.util.connection", "_has_ipv6"): ("AF_INET6", (Calls("socket.__new__"), Calls("socket.bind"))),
    ("joblib._multiprocessing_helpers", "<module>"): ("SemLock", (ReadsProcessId(), DrawsRandom())),
    # The first notes the process. The second only compares it with that, and the hook only looks at forks.
    ("filelock._api", "__init__"): ("fork_owner_depths", (ReadsProcessId(),)),
    ("filelock._api", "_register_fork_class"): ("_FORK_CLASSES", (ReadsProcessId(),)),
    ("filelock._api", "_register_fork_hooks"): ("_audit_fork_safety", (Calls("sys.addaudithook"),)),
    # These find out what /proc offers, and note the processor times to count from.
    ("psutil._pslinux", "<module>"): ("HAS_PROC_SMAPS", (ReadsProcessId(), Reads("/proc/"))),
    ("psutil", "<module>"): ("_last_cpu_times", (Reads("/proc/stat"),)),
}


def _variable(module: str, name: str) -> str:
    return str(getattr(sys.modules.get(module), "__dict__", {}).get(name))


def _detects_forks() -> bool:
    """Tells whether awscrt has the code that seeds its generator again. Some builds state no version."""
    separate = [path for path in memory.libraries() if os.path.basename(path).startswith("libs2n.")]
    try:
        with open(separate[0] if separate else _variable("_awscrt", "__file__"), "rb") as library:
            return b"S2N_ERR_FORK_DETECTION_INIT" in library.read()
    except OSError:
        return False


# By module: the C functions whose calls are excused while it is imported, and whether its version is known.
_NATIVE_EXCUSES: dict[str, tuple[tuple[str, ...], Callable[[], bool]]] = {
    "joblib._multiprocessing_helpers": (
        ("sem_open", "getpid"), lambda: _variable("joblib", "__version__").startswith("1.")),
    # libxml2 seeds its hash tables.
    "lxml.etree": (
        ("time", "getentropy"), lambda: _variable("lxml", "__version__").startswith(("4.", "5.", "6."))),
    # It also reads the machine's make, with a mode for fopen that is freed before the journal is read.
    "_awscrt": (("read", "madvise", "__register_atfork", "fopen"), _detects_forks),
    # The times only age the cache of terminals' descriptions, and begin a time limit that Python never sets.
    # It gives a terminal the size that it has.
    "readline": (("time", "gettimeofday", "ioctl"), lambda: True),
    # Tcl looks whether the standard streams are open.
    "_tkinter": (("lseek",), lambda: _variable("_tkinter", "TCL_VERSION") == "8.6"),
}
# By the start of the name of a library's file: the C functions that it may call at any time.
_LIBRARY_EXCUSES = {
    # Their handlers end their threads before a fork, which start again when they are needed.
    "libopenblas": ("__register_atfork",),
    "libscipy_openblas": ("__register_atfork",),
    # It looks what kind of file each standard stream is. For stdout and stderr that is always a fact.
    "libgfortran": ("fstat", "fstat64", "__fxstat", "__fxstat64"),
    # It looks which processors and memory it may use, and tries a policy for memory, which a fork copies.
    "libnuma.": ("fopen", "syscall"),
    # It seeds its hash tables.
    "_pydantic_core.": ("getrandom",),
}


class Excuses:
    def __init__(self, recorder: Recorder, files: Files) -> None:
        self.recorder, self.files = recorder, files
        self.queries = Queries(recorder, files)
        self.numpy_seeds = 0
        self.known: set[str] = set()  # the modules of _NATIVE_EXCUSES whose version has been checked
        recorder.excused = self.excused

    def excused(self, reason: Reason) -> bool:
        if isinstance(reason, DrawsRandom) and self.recorder.current_module() == "numpy.random.mtrand":
            self.numpy_seeds += 1
            return self.numpy_seeds == 1  # The repair knows of one generator.
        if isinstance(reason, NativeCalls) and self.excuses_machine_code(reason.subject, reason.library):
            return True
        frames = program_frames()
        if any(self.excuses_frame(frame, reason) for frame in frames[:_NEAREST_FRAMES]):
            if Calls("socket.__new__").covers(reason):
                self.recorder.depend("binds", "::1")  # That is what urllib3 is about to try.
            return True
        if self.queries.excuses(frames):
            return True
        return isinstance(reason, (ReadsProcessId, DrawsRandom)) and self.names_no_file(frames)

    def excuses_machine_code(self, function: str, library: str) -> bool:
        name = os.path.basename(os.path.realpath(library))
        if any(name.startswith(start) and function in known for start, known in _LIBRARY_EXCUSES.items()):
            return True
        for module in (*self.recorder.imports.stack, self.recorder.current_module()):
            if module in _NATIVE_EXCUSES:
                functions, is_known = _NATIVE_EXCUSES[module]
                if function in functions and (module in self.known or is_known()):
                    self.known.add(module)
                    return True
        return False

    def excuses_frame(self, frame: FrameType, reason: Reason) -> bool:
        module = str(frame.f_globals.get("__name__"))
        # A vendored copy is excused like its original, unless that has a repair, which the copy would miss.
        original = module.rpartition("._vendor.")[2]
        if original not in self.recorder.after_import:
            module = original
        name, excuses = _EXCUSES.get((module, frame.f_code.co_name), ("", ()))
        return any(excuse.covers(reason) for excuse in excuses) and name in frame.f_code.co_names

    def names_no_file(self, frames: list[FrameType]) -> bool:
        """Tells whether tempfile draws a name for a directory in which it is about to fail."""
        for frame in frames[:_NEAREST_FRAMES]:
            if (frame.f_globals.get("__name__"), frame.f_code.co_name) == ("tempfile", "_mkstemp_inner"):
                folder = frame.f_locals.get("dir")
                return type(folder) is str and self.files.depend("mode", folder) == -_ENOENT
        return False
