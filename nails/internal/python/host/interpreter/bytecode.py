"""Reads from a frame's bytecode what the program is about to do with the result of its current call."""
from __future__ import annotations

import sys
from opcode import opname

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType, FrameType
    from typing import Any, Iterator

    # An operation, with the constant or the name that it uses, or else its argument.
    Instruction = tuple[str, object]

# Releases have several forms of some instructions.
_SYNONYMS = {"LOAD_METHOD": "LOAD_ATTR", "LOAD_FAST_CHECK": "LOAD_FAST", "LOAD_FAST_BORROW": "LOAD_FAST",
             "LOAD_SMALL_INT": "LOAD_CONST"}
_PAIRS = {"LOAD_FAST_LOAD_FAST": ("LOAD_FAST", "LOAD_FAST"),
          "STORE_FAST_LOAD_FAST": ("STORE_FAST", "LOAD_FAST"),
          "LOAD_FAST_BORROW_LOAD_FAST_BORROW": ("LOAD_FAST", "LOAD_FAST"),
          "STORE_FAST_STORE_FAST": ("STORE_FAST", "STORE_FAST")}
_HANDLING = ("PUSH_EXC_INFO", "SETUP_FINALLY", "SETUP_WITH")
_SUBSCRIPT = 26  # From 3.14 on, BINARY_OP with this argument stands for BINARY_SUBSCR.
# Code that uses one of these names may read its variables without an instruction for each.
_INTROSPECTION = ("locals", "vars", "eval", "exec", "f_locals", "globals", "dir")


def _instructions(code: CodeType, start: int) -> Iterator[Instruction]:
    units, argument = code.co_code, 0
    for at in range(start, len(units), 2):
        name, argument = opname[units[at]], argument << 8 | units[at + 1]
        if name == "EXTENDED_ARG":
            continue
        if name == "LOAD_CONST":
            yield name, code.co_consts[argument]
        elif name in ("STORE_NAME", "STORE_GLOBAL", "STORE_ATTR", "LOAD_ATTR", "LOAD_METHOD"):
            # From 3.12 on, the lowest bit of LOAD_ATTR's argument is a flag.
            has_flag = name == "LOAD_ATTR" and sys.version_info >= (3, 12)
            yield _SYNONYMS.get(name, name), code.co_names[argument >> 1 if has_flag else argument]
        elif name in _PAIRS:
            yield from zip(_PAIRS[name], (argument >> 4, argument & 15))
        elif (name, argument) == ("BINARY_OP", _SUBSCRIPT):
            yield "BINARY_SUBSCR", 0
        elif name != "CACHE":
            yield _SYNONYMS.get(name, name), argument
        argument = 0


def may_introspect(code: CodeType) -> bool:
    return any(name in code.co_names for name in _INTROSPECTION)


def handles_exceptions(code: CodeType) -> bool:
    """Tells whether code has a try or a with statement."""
    return any(opname[operation] in _HANDLING for operation in set(code.co_code[::2]))


def let_stop_iteration_through(function: Any) -> None:
    """From 3.12 on, "yield from" would take that exception from its delegate's close for a return."""
    units = bytearray(function.__code__.co_code)
    for at in range(0, len(units), 2):
        if opname[units[at]] == "CLEANUP_THROW":
            units[at:at + 2] = opname.index("RERAISE"), 0
    function.__code__ = function.__code__.replace(co_code=bytes(units))


def current_instruction(frame: FrameType) -> str:
    return opname[frame.f_code.co_code[frame.f_lasti]]


def next_instructions(frame: FrameType, count: int) -> list[Instruction]:
    following = _instructions(frame.f_code, frame.f_lasti + 2)
    return [each for _, each in zip(range(count), following)]


def uses_only_attribute(frame: FrameType | None, attribute: str) -> bool:
    """Tells whether no more than one attribute is ever read of the result of a frame's current call.

    It follows the result as that is returned, or stored in a local variable.
    """
    while frame is not None:
        following = next_instructions(frame, 1)
        if not following or following[0][0] != "RETURN_VALUE":
            break
        frame = frame.f_back
    if frame is None or not following:
        return False
    operation, variable = following[0]
    if operation != "STORE_FAST" or may_introspect(frame.f_code):
        return following[0] == ("LOAD_ATTR", attribute)
    body = list(_instructions(frame.f_code, 0))
    for (operation, argument), use in zip(body, body[1:]):
        if operation.startswith("LOAD_FAST") and argument == variable and use != ("LOAD_ATTR", attribute):
            return False
    return True
