"""Calls C functions and reaches raw memory, through _ctypes alone: importing ctypes takes too long."""
from __future__ import annotations

import _ctypes
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

LINUX = sys.platform == "linux"
MACHINE = os.uname().machine
_WRITABLE_VIEW = 0x200  # PyBUF_WRITE

_api: Any = _ctypes
PROCESS: int = _api.dlopen(None, os.RTLD_NOW)  # With glibc, this is the first entry in its list of libraries.
_Word: Any = type(_api._SimpleCData)("Word", (_api._SimpleCData,), {"_type_": "P"})
_Object: Any = type(_api._SimpleCData)("Object", (_api._SimpleCData,), {"_type_": "O"})


def _function_type(**members: object) -> Any:
    """Unlike call_function, the functions of this type keep the interpreter's lock."""
    flags = _api.FUNCFLAG_CDECL | _api.FUNCFLAG_PYTHONAPI
    return type(_api.CFuncPtr)("Function", (_api.CFuncPtr,), {"_flags_": flags, **members})


_Function = _function_type()
_WordFunction, _ObjectFunction = _function_type(_restype_=_Word), _function_type(_restype_=_Object)
_addresses: dict[str, int] = {}
# The addresses of a journal's stubs, and how far before each stub the real function's address is kept.
stubs: list[tuple[range, int]] = []


def address(name: str) -> int:
    """Returns a symbol's real address, so that the host's own calls are in no journal."""
    if name not in _addresses:
        found = _api.dlsym(PROCESS, name)
        for span, distance in stubs:
            if found in span:
                found = word(found - distance)
        _addresses[name] = found
    return _addresses[name]


def call(name: str, *args: int) -> int:
    """Calls a C function that returns an int, and whose arguments are integers or addresses."""
    return int(_Function(address(name))(*map(_Word, args)))


def call_for_address(name: str, *args: int) -> int:
    return int(_WordFunction(address(name))(*map(_Word, args)) or 0)


def call_for_object(name: str, *args: int) -> Any:
    return _ObjectFunction(address(name))(*map(_Word, args))


def object_at(where: int) -> Any:
    return _api.PyObj_FromPtr(where)


# All memory but its first word, since a view must not begin at address zero.
_MEMORY: memoryview = call_for_object("PyMemoryView_FromMemory", 8, sys.maxsize >> 4 << 3, _WRITABLE_VIEW)
_WORDS = _MEMORY.cast("Q")


def view(start: int, size: int) -> memoryview:
    return _MEMORY[start - 8:start - 8 + size]


def word(where: int) -> int:
    return _WORDS[where // 8 - 1]


def set_word(where: int, value: int) -> None:
    _WORDS[where // 8 - 1] = value


def string(start: int) -> bytes:
    return bytes(view(start, call("strlen", start)))


def data_address(data: bytes) -> int:
    return id(data) + bytes.__basicsize__ - 1


def call_then_touch(name: str, args: tuple[int, ...], pages: memoryview) -> None:
    """Calls a C function and, if it returns 0, reads the given bytes.

    No Python function returns between the two steps. That could unmap the memory of its frame,
    which may be among the bytes.
    """
    if _Function(address(name))(*[_Word(each) for each in args]) == 0:
        pages.tobytes()


def exports(name: str) -> bool:
    """Tells whether the interpreter, or a library that it was linked with, has a function."""
    try:
        return bool(_api.dlsym(PROCESS, name))
    except OSError:
        return False


def getenv(name: bytes) -> list[bytes]:
    """Returns the value in the C library's environment, if there is one."""
    value = call_for_address("getenv", data_address(name))
    return [string(value)] if value else []


def has_glibc() -> bool:
    return exports("gnu_get_libc_version")
