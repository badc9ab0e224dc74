"""What the host needs of the C library and the kernel, and Python does not offer."""
from __future__ import annotations

import _signal  # type: ignore[import]
import os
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


def mappings() -> Iterator[tuple[int, int, bytes, bytes]]:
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
    return {os.fsdecode(path) for _, _, rights, path in mappings() if b"x" in rights and path[:1] == b"/"}
