"""Looks at the program's stack and bytecode, and keeps the host's own frames out of tracebacks."""
from __future__ import annotations

import sys
from opcode import opname

from host.system import libc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType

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


def by_importlib(frame: FrameType | None) -> bool:
    return frame is not None and frame.f_code.co_filename.startswith(_IMPORT_SYSTEM)


def current_instruction(frame: FrameType) -> str:
    return opname[frame.f_code.co_code[frame.f_lasti]]


def next_instructions(frame: FrameType, count: int) -> list[tuple[str, object]]:
    """Returns the instructions after a frame's current one, each with the name or constant that it uses."""
    code, found, argument = frame.f_code, [], 0
    units = code.co_code
    for at in range(frame.f_lasti + 2, len(units), 2):
        name, argument = opname[units[at]], argument << 8 | units[at + 1]
        if name == "EXTENDED_ARG":
            continue
        value: object = argument
        if name == "LOAD_CONST":
            value = code.co_consts[argument]
        elif name in ("STORE_NAME", "STORE_GLOBAL", "LOAD_ATTR", "LOAD_METHOD"):
            # From 3.12 on, the lowest bit of LOAD_ATTR's argument is a flag.
            has_flag = name == "LOAD_ATTR" and sys.version_info >= (3, 12)
            value = code.co_names[argument >> 1 if has_flag else argument]
        argument = 0
        if name != "CACHE":
            found.append((name.replace("LOAD_METHOD", "LOAD_ATTR"), value))
            if len(found) == count:
                break
    return found
