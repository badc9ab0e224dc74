"""What the host needs of the C library and the kernel, and Python does not offer."""
from __future__ import annotations

import _signal  # type: ignore[import]
import os
import select
import sys

try:
    import _ctypes
except ImportError:
    sys.exit("it was built without ctypes")

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterator

LINUX = sys.platform == "linux"
PR_SET_PDEATHSIG = 1
MADV_POPULATE_READ, MADV_POPULATE_WRITE = 22, 23
# Memory is claimed in steps of this size, so that a call that arrives need not wait, and up to a total.
STEP, MOST = 1 << 20, 128 << 20
PAUSES, PAUSE_SECONDS = 100, 0.005
_PROCESSORS = os.cpu_count() or 1

_api: Any = _ctypes
_process = _api.dlopen(None, os.RTLD_NOW)
_Word: Any = type(_api._SimpleCData)("Word", (_api._SimpleCData,), {"_type_": "P"})
# Unlike call_function, this keeps the interpreter's lock.
_Function: Any = type(_api.CFuncPtr)("Function", (_api.CFuncPtr,), {
    "_flags_": _api.FUNCFLAG_CDECL | _api.FUNCFLAG_PYTHONAPI,
})


def call(name: str, *args: int) -> int:
    """Calls a C function whose arguments are integers or addresses."""
    return int(_Function(_api.dlsym(_process, name))(*map(_Word, args)))


def die_with(parent: int) -> None:
    if LINUX:
        call("prctl", PR_SET_PDEATHSIG, int(_signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)


def interrupt_at_exit() -> None:
    """Makes SIGINT end the process once the interpreter has been finalized."""
    call("__cxa_atexit", _api.dlsym(_process, "raise"), int(_signal.SIGINT), 0)


def finish_c_library() -> bool:
    """Does what exit does before it ends the process, and returns False where that cannot be done apart."""
    try:
        call("gnu_get_libc_version")
    except OSError:
        return False
    call("__cxa_finalize", 0)
    call("fflush", 0)
    return True


def descriptors() -> set[int]:
    listed = map(int, os.listdir("/proc/self/fd" if LINUX else "/dev/fd"))
    return {fd for fd in listed if _is_open(fd)}  # One was open only for the listing.


def _is_open(fd: int) -> bool:
    try:
        os.get_inheritable(fd)
    except OSError:
        return False
    return True


def threads() -> int:
    return len(os.listdir("/proc/self/task")) if LINUX else 1


def _mappings() -> Iterator[tuple[int, int, bytes, bytes]]:
    if not LINUX:
        return
    with open("/proc/self/maps", "rb") as maps:
        lines = maps.read().splitlines()
    for line in lines:
        span, rights, *rest = line.split(None, 5)
        start, end = span.split(b"-")
        yield int(start, 16), int(end, 16), rights, b"".join(rest[3:])


def libraries() -> set[str]:
    """Returns the files whose machine code is loaded."""
    return {os.fsdecode(path) for _, _, rights, path in _mappings() if b"x" in rights and path[:1] == b"/"}


def memory_steps() -> list[tuple[int, int, int]]:
    """Returns the arguments of madvise that give a fork its own copy of this process's memory."""
    steps = []
    for start, end, rights, path in _mappings():
        if rights[:1] == b"r" and rights[3:] == b"p" and not path.startswith(b"[v"):
            advice = MADV_POPULATE_WRITE if b"w" in rights else MADV_POPULATE_READ
            steps += [(at, min(STEP, end - at), advice) for at in range(start, min(end, start + MOST), STEP)]
    steps.sort(key=lambda step: -step[2])
    while sum(size for _, size, _ in steps) > MOST:
        del steps[-len(steps) // 8:]
    return steps


def claim_memory(steps: list[tuple[int, int, int]], until_readable: int) -> None:
    """Takes the page faults now that would otherwise fall in the call. Older kernels refuse, harmlessly.

    Most of those pages will not be needed, so this is worth only a processor that has nothing else to do.
    """
    patience = PAUSES
    for step in steps:
        while _crowded():
            patience -= 1
            if patience < 0 or select.select([until_readable], [], [], PAUSE_SECONDS)[0]:
                return
        if select.select([until_readable], [], [], 0)[0]:
            return
        call("madvise", *step)


def _crowded() -> bool:
    try:
        with open("/proc/loadavg", "rb", buffering=0) as file:
            running = int(file.read(100).split()[3].partition(b"/")[0])
    except (OSError, ValueError, IndexError):
        return False
    return running > _PROCESSORS
