"""Redirects the calls of a built-in function, which keeps its identity, type, hash and attributes.

Two fields of the function change. Its vectorcall becomes a forwarder, which calls a bound method instead.
Its PyMethodDef becomes a copy without the flags by which the interpreter, or code from Cython, would call
the function's C directly.
"""
from __future__ import annotations

from host.system import libc, memory, stubs
from host.system.libc import set_word, word

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

Builtin: Any = type(len)
# Offsets in any object, and then in a built-in function.
TYPE_FIELD = object.__basicsize__ - 8
DEFINITION_FIELD, _SELF, _MODULE, _, VECTORCALL_FIELD, _CLASS = range(TYPE_FIELD + 8, TYPE_FIELD + 56, 8)
# Offsets in a PyMethodDef. A copy also has the original's address, and the C function that both last had.
_C_FUNCTION, _FLAGS, _ORIGINAL, _AGREED, _COPY_SIZE = 8, 16, 32, 40, 48
_METH_KINDS, _METH_FASTCALL_KEYWORDS = 0x8f, 0x82
_FORWARDERS = 4096  # in one block, which is preceded by their slots

# By the address of a PyMethodDef, that of its copy. A copy is never freed: a library may keep its address.
_copies: dict[int, int] = {}


def copy_definition(function: Any) -> int:
    original = word(id(function) + DEFINITION_FIELD)
    if original not in _copies:
        copy = libc.call_for_address("malloc", _COPY_SIZE)
        libc.view(copy, _ORIGINAL)[:] = libc.view(original, _ORIGINAL)
        libc.view(copy + _FLAGS, 1)[0] &= ~_METH_KINDS
        set_word(copy + _ORIGINAL, original)
        set_word(copy + _AGREED, word(copy + _C_FUNCTION))
        _copies[original] = _copies[copy] = copy
    return _copies[original]


def write_back(copy: int) -> None:
    """A library such as time-machine may have put another C function into a copy."""
    c_function = word(copy + _C_FUNCTION)
    if c_function != word(copy + _AGREED):
        set_word(copy + _AGREED, c_function)
        set_word(word(copy + _ORIGINAL) + _C_FUNCTION, c_function)


def is_redirected(function: Any) -> bool:
    definition = word(id(function) + DEFINITION_FIELD)
    return _copies.get(definition) == definition


def plain(function: Any) -> Callable[..., Any]:
    """Returns a twin of a built-in function, which is never redirected."""
    at, definition = id(function), word(id(function) + DEFINITION_FIELD)
    if is_redirected(function):
        definition = word(definition + _ORIGINAL)
    cls = 0 if type(function) is Builtin else word(at + _CLASS)
    twin: Callable[..., Any] = libc.call_for_object(
        "PyCMethod_New", definition, word(at + _SELF), word(at + _MODULE), cls)
    return twin


class Forwarders:
    def __init__(self) -> None:
        self.method: Any = type(self.add)
        # A forwarder finds a bound method's vectorcall where Method.__vectorcalloffset__ would say.
        if word(id(self.method) + TYPE_FIELD + 48) != stubs.METHOD_VECTORCALL:
            raise TypeError("its objects have an unknown layout")
        # call_chosen(target, *args) is target.chosen(*args), without a frame.
        definition = libc.call_for_address("calloc", 1, _COPY_SIZE)
        set_word(definition, definition + _ORIGINAL)  # Its name is empty.
        set_word(definition + _C_FUNCTION, libc.address("PyObject_VectorcallMethod"))
        set_word(definition + _FLAGS, _METH_FASTCALL_KEYWORDS)
        self.call_chosen = libc.call_for_object("PyCMethod_New", definition, id("chosen"), 0, 0)
        self.methods: list[object] = []  # They stay, since a call may be on its way through one.
        self.free = 0  # the address of the next slot

    def add(self, target: object) -> int:
        """Returns a vectorcall that calls the attribute chosen of a target."""
        size = _FORWARDERS * stubs.STUB_SIZE
        if len(self.methods) % _FORWARDERS == 0:
            self.free = memory.map_memory(2 * size)
            code = bytes.fromhex(stubs.BY_MACHINE[libc.MACHINE].forwarder)
            memory.put_code(self.free + size, code * _FORWARDERS)
        slot, self.free = self.free, self.free + stubs.STUB_SIZE
        self.methods.append(self.method(self.call_chosen, target))
        set_word(slot, id(self.methods[-1]))
        return slot + size
