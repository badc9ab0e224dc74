"""Looks at the program's stack, and keeps the host's own frames out of tracebacks."""
from __future__ import annotations

import sys

from host.system import libc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType, FrameType

# How the file names of all the host's code begin.
_HOST_FILE = sys._getframe().f_code.co_filename.rpartition("interpreter/")[0]
_IMPORT_SYSTEM = ("<frozen importlib._", "<frozen zipimport")


def hide_host(error: BaseException) -> None:
    """Makes a bare raise pass the error on without the host's frames."""
    below = error.__traceback__
    while below is not None and below.tb_frame.f_code.co_filename.startswith(_HOST_FILE):
        below = below.tb_next
    error.__traceback__ = below
    if sys.version_info < (3, 11):
        # Here the interpreter keeps the traceback apart from the error. The function takes over references.
        info = (type(error), error, below)
        for each in info:
            libc.call("Py_IncRef", id(each))
        libc.call("PyErr_SetExcInfo", *map(id, info))


def strip_host(error: BaseException | None) -> None:
    """Removes the host's frames from the tracebacks of an error and of those that led to it.

    Hooks hide their frames themselves, but a signal's handler can raise at any instruction of theirs.
    """
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        entries, entry = [], error.__traceback__
        while entry is not None:
            if not entry.tb_frame.f_code.co_filename.startswith(_HOST_FILE):
                entries.append(entry)
            entry = entry.tb_next
        below = None
        for entry in reversed(entries):
            entry.tb_next = below
            below = entry
        error.__traceback__ = below
        error = error.__cause__ or error.__context__


def program_frames() -> list[FrameType]:
    """Returns the program's innermost frames, down to the body of the module that is being imported."""
    found: list[FrameType] = []
    frame: FrameType | None = sys._getframe()
    while frame is not None and not (found and found[-1].f_code.co_name == "<module>"):
        if not frame.f_code.co_filename.startswith(_HOST_FILE):
            found.append(frame)
        frame = frame.f_back
    return found


def frame_running(code: CodeType) -> FrameType | None:
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code is not code:
        frame = frame.f_back
    return frame


def by_importlib(frame: FrameType | None) -> bool:
    return frame is not None and frame.f_code.co_filename.startswith(_IMPORT_SYSTEM)
