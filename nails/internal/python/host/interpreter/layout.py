"""Changes to objects that the interpreter does not allow. They need the layout of CPython's structures."""
from __future__ import annotations

from host.system import libc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Offsets in any object, and in a type.
TYPE_FIELD = object.__basicsize__ - 8
_FLAGS_FIELD = TYPE_FIELD + 8 * 20
_BASE_TYPE = 1 << 10


def subclass(base: Any, members: dict[str, object]) -> type:
    """Subclasses a built-in type for which the interpreter does not allow that."""
    field, flags = id(base) + _FLAGS_FIELD, base.__flags__
    if libc.word(field) != flags or libc.word(id(base) + TYPE_FIELD) != id(type):
        raise TypeError("its objects have an unknown layout")
    libc.set_word(field, flags | _BASE_TYPE)
    made = type(base.__name__, (base,), dict(members, __slots__=()))
    libc.set_word(field, base.__flags__ & ~_BASE_TYPE)
    return made
