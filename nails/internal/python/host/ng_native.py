"""What the host needs of the C library and the kernel, and Python does not offer."""
from __future__ import annotations

import _signal  # type: ignore[import]
import os
import sys

from ng_wire import is_open

try:
    import _ctypes
except ImportError:
    sys.exit("it was built without ctypes")

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterator

LINUX = sys.platform == "linux"
PR_SET_PDEATHSIG, PR_SET_CHILD_SUBREAPER = 1, 36
MACHINE = os.uname().machine
_CLONE = {"x86_64": 56, "aarch64": 220}.get(MACHINE) if LINUX and sys.maxsize > 1 << 32 else None
_F_GETFL = 3
TIOCGWINSZ = 0x5413  # on Linux
_CLONE_PARENT = 0x8000
_PF_EXITING = 4
PAGE = os.sysconf("SC_PAGESIZE")
READ, WRITE, _EXECUTE = 1, 2, 4
_PRIVATE_ANONYMOUS = 0x22  # on Linux
_MADV_POPULATE_READ, _MADV_POPULATE_WRITE = 22, 23
CAN_SNAPSHOT = _CLONE is not None and "t" not in sys.abiflags  # The hooks rely on the interpreter's lock.

_api: Any = _ctypes
_process = _api.dlopen(None, os.RTLD_NOW)
_Word: Any = type(_api._SimpleCData)("Word", (_api._SimpleCData,), {"_type_": "P"})
_Object: Any = type(_api._SimpleCData)("Object", (_api._SimpleCData,), {"_type_": "O"})


def _function_type(**members: object) -> Any:
    """Unlike call_function, the functions of this type keep the interpreter's lock."""
    flags = _api.FUNCFLAG_CDECL | _api.FUNCFLAG_PYTHONAPI
    return type(_api.CFuncPtr)("Function", (_api.CFuncPtr,), {"_flags_": flags, **members})


_Function = _function_type()
_WordFunction, _ObjectFunction = _function_type(_restype_=_Word), _function_type(_restype_=_Object)
# These are looked up before ng_libc diverts them.
_DIVERTED = ["fork", "syscall", "getenv", "ioctl", "setrlimit"] + ["clearenv"] * LINUX
_addresses = {name: _api.dlsym(_process, name) for name in _DIVERTED}


def address(name: str) -> int:
    if name not in _addresses:
        _addresses[name] = _api.dlsym(_process, name)
    return int(_addresses[name])


def call(name: str, *args: int) -> int:
    """Calls a C function that returns an int, and whose arguments are integers or addresses."""
    return int(_Function(address(name))(*map(_Word, args)))


def call_for_address(name: str, *args: int) -> int:
    return int(_WordFunction(address(name))(*map(_Word, args)) or 0)


# All memory but its first word, since a view must not begin at zero.
_MEMORY: memoryview = _ObjectFunction(address("PyMemoryView_FromMemory"))(
    _Word(8), _Word(sys.maxsize >> 4 << 3), _Word(0x200))
_WORDS = _MEMORY.cast("Q")


def memory(start: int, size: int) -> memoryview:
    return _MEMORY[start - 8:start - 8 + size]


def word(where: int) -> int:
    return _WORDS[where // 8 - 1]


def set_word(where: int, value: int) -> None:
    _WORDS[where // 8 - 1] = value


def string(start: int) -> bytes:
    return bytes(memory(start, call("strlen", start)))


def data_address(data: bytes) -> int:
    return id(data) + bytes.__basicsize__ - 1


def map_memory(size: int) -> int:
    start = call_for_address("mmap", 0, size, READ | WRITE, _PRIVATE_ANONYMOUS, -1, 0)
    if start >> 63:
        raise OSError("mmap failed")
    return start


def protect(start: int, size: int, rights: int) -> None:
    if call("mprotect", start & -PAGE, size + start % PAGE, rights) != 0:
        raise OSError("mprotect failed")


def put_code(page: int, code: bytes) -> None:
    memory(page, PAGE)[:len(code)] = code
    protect(page, PAGE, READ | _EXECUTE)


def populate(start: int, size: int, writable: bool) -> None:
    """Takes the page faults of a range now, if that is mapped."""
    pages, advice = memory(start, size)[::PAGE], _MADV_POPULATE_WRITE if writable else _MADV_POPULATE_READ
    # A hypervisor that keeps page tables of its own learns of a page only when it is read. No Python
    # function may return between the two steps, since its frame could be in the range, and be unmapped.
    if _Function(address("madvise"))(_Word(start), _Word(size), _Word(advice)) == 0:
        pages.tobytes()


def is_resident(page: int) -> bool:
    answer = bytes(8)
    return call("mincore", page, PAGE, data_address(answer)) == 0 and bool(answer[0] & 1)


def exports(name: str) -> bool:
    """Tells whether the interpreter, or a library that it was linked with, has a function."""
    try:
        return bool(_api.dlsym(_process, name))
    except OSError:
        return False


def getenv(name: bytes) -> list[bytes]:
    """Returns the value in the C library's environment, if there is one."""
    value = call_for_address("getenv", data_address(name))
    return [string(value)] if value else []


def loaded_objects() -> Iterator[tuple[bytes, int, int]]:
    """Yields name, base address and dynamic section of each object in glibc's list."""
    entry = _process
    while entry:
        yield string(word(entry + 8)), word(entry), word(entry + 16)
        entry = word(entry + 24)


def has_glibc() -> bool:
    return exports("gnu_get_libc_version")


def fork() -> int:
    """Forks without running Python's fork handlers: the program is to go on as if nothing had happened."""
    return call("fork")


def fork_sibling() -> int:
    """Forks a process that has this one's parent, so that the program cannot take it for its child."""
    return call("syscall", _CLONE or 0, _CLONE_PARENT | int(_signal.SIGCHLD), 0, 0, 0, 0)


def limits(resource: int) -> memoryview:
    """Returns the soft and the hard limit."""
    both = bytes(16)
    call("getrlimit", resource, data_address(both))
    return memoryview(both).cast("Q")


def limit_open_files(soft: int) -> None:
    resource = 7 if LINUX else 8
    both = soft.to_bytes(8, sys.byteorder) + limits(resource)[1:].tobytes()
    if call("setrlimit", resource, data_address(both)) != 0:
        raise OSError("its limit on open files cannot be set")


def adopt_orphans() -> None:
    if LINUX:
        call("prctl", PR_SET_CHILD_SUBREAPER, 1)


def die_with(parent: int) -> None:
    if LINUX:
        call("prctl", PR_SET_PDEATHSIG, int(_signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)


def interrupt_at_exit() -> None:
    """Makes SIGINT end the process once the interpreter has been finalized."""
    call("__cxa_atexit", address("raise"), int(_signal.SIGINT), 0)


def finish_c_library() -> bool:
    """Does what exit does before it ends the process, and returns False where that cannot be done apart."""
    if not has_glibc():
        return False
    call("__cxa_finalize", 0)
    call("fflush", 0)
    return True


def descriptors() -> set[int]:
    listed = map(int, os.listdir("/proc/self/fd" if LINUX else "/dev/fd"))
    return {fd for fd in listed if is_open(fd)}  # One was open only for the listing.


def status_flags(fd: int) -> int:
    return call("fcntl", fd, _F_GETFL)


def only_readable(fd: int) -> bool:
    return status_flags(fd) & 3 == os.O_RDONLY


def window_size(fd: int) -> bytes | None:
    """Returns a terminal's size in characters and in pixels, as the kernel states it."""
    size = bytearray(8)
    where = _api.addressof(_Word.from_buffer(size))
    return None if call("ioctl", fd, TIOCGWINSZ, where) else bytes(size)


def threads() -> int:
    return len(os.listdir("/proc/self/task")) if LINUX else 1


def park_threads() -> bool:
    """Tells whether a fork ends all other threads. OpenBLAS ends its own, and starts them when needed."""
    pid = fork()
    if pid == 0:
        os._exit(0)
    if pid > 0:
        try:
            os.waitpid(pid, 0)
        except ChildProcessError:
            pass  # The program ignores SIGCHLD.
        _signal.sigtimedwait([_signal.SIGCHLD], 0)
    return sum(map(_is_running, os.listdir("/proc/self/task"))) == 1


def _is_running(thread: str) -> bool:
    """The kernel still lists a thread for a while after it has been joined, but marks it as exiting."""
    try:
        with open(f"/proc/self/task/{thread}/stat", "rb") as stat:
            return not int(stat.read().rpartition(b")")[2].split()[6]) & _PF_EXITING
    except (FileNotFoundError, ProcessLookupError):
        return False


def mappings() -> Iterator[tuple[int, int, bytes, bytes]]:
    if not LINUX:
        return
    with open("/proc/self/maps", "rb") as maps:
        lines = maps.read().splitlines()
    for line in lines:
        span, rights, *rest = line.split(None, 5)
        start, end = span.split(b"-")
        yield int(start, 16), int(end, 16), rights, b"".join(rest[3:])


def shared_memory() -> list[int]:
    """Returns the addresses of the writable mappings that a fork would share."""
    with open("/proc/self/maps", "rb") as maps:
        text = maps.read()
    parts = text.replace(b" rwxs ", b" rw-s ").split(b" rw-s ")[:-1]
    return [int(part.rpartition(b"\n")[2].partition(b"-")[0], 16) for part in parts]


def libraries() -> set[str]:
    """Returns the files whose machine code is loaded."""
    return {os.fsdecode(path) for _, _, rights, path in mappings() if b"x" in rights and path[:1] == b"/"}


def own_memory() -> int:
    """Returns the resident bytes that no file backs."""
    if not LINUX:
        return 0
    with open("/proc/self/statm", "rb") as statm:
        _, resident, shared, *_ = map(int, statm.read().split())
    return (resident - shared) * PAGE
