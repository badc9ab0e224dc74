"""Forks, threads, signal masks and limits."""
from __future__ import annotations

import _signal  # type: ignore[import]
import os
import sys

from host.system.libc import LINUX, MACHINE, address, call, data_address, has_glibc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

_PR_SET_PDEATHSIG, _PR_SET_NAME, _PR_GET_NAME, _PR_SET_CHILD_SUBREAPER = 1, 15, 16, 36
_CLONE = {"x86_64": 56, "aarch64": 220}.get(MACHINE) if LINUX and sys.maxsize > 1 << 32 else None
_CLONE_PARENT = 0x8000
_PF_EXITING = 4
_SIGSET_SIZE = 128
_RLIMIT_NOFILE = 7 if LINUX else 8

# The hooks rely on the interpreter's lock, which a free-threaded build lacks.
CAN_SNAPSHOT = _CLONE is not None and "t" not in sys.abiflags


def fork() -> int:
    """Forks without running Python's fork handlers: the program is to go on as if nothing had happened."""
    return call("fork")


def fork_sibling() -> int:
    """Forks a process that has this one's parent, so that the program cannot take it for its child."""
    return call("syscall", _CLONE or 0, _CLONE_PARENT | int(_signal.SIGCHLD), 0, 0, 0, 0)


def block_signals() -> bytes:
    """Returns the mask to go back to. Unlike the module signal, this passes by a recorder's hooks."""
    everything, mask = bytes(_SIGSET_SIZE), bytes(_SIGSET_SIZE)
    call("sigfillset", data_address(everything))
    call("pthread_sigmask", int(_signal.SIG_BLOCK), data_address(everything), data_address(mask))
    return mask


def set_mask(mask: bytes) -> None:
    call("pthread_sigmask", int(_signal.SIG_SETMASK), data_address(mask), 0)


def is_blocked(number: int) -> bool:
    mask = bytes(_SIGSET_SIZE)
    call("pthread_sigmask", int(_signal.SIG_BLOCK), 0, data_address(mask))
    return call("sigismember", data_address(mask), number) == 1


def limits(resource: int) -> memoryview:
    """Returns the soft and the hard limit."""
    both = bytes(16)
    call("getrlimit", resource, data_address(both))
    return memoryview(both).cast("Q")


def limit_open_files(soft: int) -> None:
    both = soft.to_bytes(8, sys.byteorder) + limits(_RLIMIT_NOFILE)[1:].tobytes()
    if call("setrlimit", _RLIMIT_NOFILE, data_address(both)) != 0:
        raise OSError("its limit on open files cannot be set")


def signal(pid: int, number: int) -> bool:
    """Sends a signal, and returns False if there is no such process."""
    return pid > 0 and call("kill", pid, number) == 0


def changed_children() -> Iterator[tuple[int, int]]:
    """Yields process id and status of each child that has stopped or ended, without waiting."""
    while True:
        try:
            pid, status = os.waitpid(-1, os.WNOHANG | os.WUNTRACED)
        except ChildProcessError:
            return
        if pid == 0:
            return
        yield pid, status


def name() -> bytes:
    """Returns the name that ps shows for this process."""
    buffer = bytes(16)
    if LINUX:
        call("prctl", _PR_GET_NAME, data_address(buffer))
    return buffer.partition(b"\0")[0]


def set_name(new: bytes) -> None:
    if LINUX:
        call("prctl", _PR_SET_NAME, data_address(new))


def adopt_orphans() -> None:
    if LINUX:
        call("prctl", _PR_SET_CHILD_SUBREAPER, 1)


def die_with(parent: int) -> None:
    if LINUX:
        call("prctl", _PR_SET_PDEATHSIG, int(_signal.SIGKILL))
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
