"""The head of a module: its code up to the end of an import statement, with no function or class in it.

Two versions of a module that have the same head are in the same state when that has run. So a frame that
is running the head of one version can be made to end there, and the rest of the other version can follow.
"""
from __future__ import annotations

import sys
from opcode import hasconst, hasjabs, hasjrel, hasname, opmap, opname

from host.system import libc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType
    from typing import Any, Iterator

# What the instructions after IMPORT_NAME do to the depth of the stack. The statement ends when that is empty.
_DEPTHS = {"IMPORT_FROM": 1, "STORE_NAME": -1, "STORE_GLOBAL": -1, "POP_TOP": -1, "IMPORT_STAR": -1}
_JUMPS = frozenset((*hasjabs, *hasjrel))
# The arguments of these have a flag in their lowest bit.
_FLAGGED = [name for name, minor in (("LOAD_GLOBAL", 11), ("LOAD_ATTR", 12)) if sys.version_info[1] >= minor]
_OPERANDS = 2  # An import statement loads so many constants before IMPORT_NAME.


def _instructions(units: bytes) -> Iterator[tuple[int, int, int]]:
    """Yields each instruction's operation, argument and end, which is past its cache entries."""
    at = argument = 0
    while at < len(units):
        operation, argument = units[at], argument << 8 | units[at + 1]
        at += 2
        if opname[operation] != "EXTENDED_ARG":
            while at < len(units) and opname[units[at]] == "CACHE":
                at += 2
            yield operation, argument, at
            argument = 0


def _target(operation: int, argument: int, end: int) -> int:
    if operation in hasjabs:
        return 2 * argument
    return end - 2 * argument if "BACKWARD" in opname[operation] else end + 2 * argument


def _first_handled(code: CodeType) -> int:
    """Returns the offset of the first instruction that the table of exception handlers covers."""
    start = 0
    for byte in getattr(code, "co_exceptiontable", b""):
        start = start << 6 | byte & 63
        if not byte & 64:
            return 2 * start
    return len(code.co_code)


def _positions(code: Any) -> Iterator[object]:
    """Yields the place in the source of each unit of two bytes."""
    if hasattr(code, "co_positions"):
        yield from code.co_positions()
    else:
        for start, end, line in code.co_lines():
            yield from [line] * ((end - start) // 2)


class Heads:
    """The heads of a module's code, which are numbered from the shortest."""

    def __init__(self, code: CodeType) -> None:
        self.code = code
        self.steps: list[object] = [code.co_flags]  # the instructions, in terms that hold in any version
        self.ends: list[tuple[int, int]] = []  # for each import statement: its end in bytes, and in steps
        if sys.version_info >= (3, 10) and not code.co_cellvars:
            self.scan()

    def scan(self) -> None:
        code, depth, first_step = self.code, 0, 0
        limit, positions, at = _first_handled(code), _positions(code), 0
        for operation, argument, end in _instructions(code.co_code):
            name, meaning = opname[operation], str(argument)
            position = [next(positions, None) for _ in range(at, end, 2)][-1]
            at = end
            if end > limit or operation in hasconst and type(code.co_consts[argument]) is type(code):
                return
            if operation in hasconst:
                meaning = repr(code.co_consts[argument])
            elif name in _FLAGGED:
                meaning = f"{code.co_names[argument >> 1]} {argument & 1}"
            elif operation in hasname:
                meaning = code.co_names[argument]
            elif operation in _JUMPS:
                meaning = str(_target(operation, argument, end) - end)
            if name not in ("RESUME", "NOP"):
                self.steps.append((name, meaning, position))
            if name == "IMPORT_NAME":
                depth, first_step = 1, len(self.steps) - 1 - _OPERANDS
            elif depth:
                depth += _DEPTHS.get(name, 0)
                if depth == 0 and self.has_private_name(first_step):
                    del self.steps[first_step:]
                elif depth == 0:
                    self.ends.append((end, len(self.steps)))

    def has_private_name(self, first_step: int) -> bool:
        """An import hook that rewrites a module imports its helpers under names that no source can have."""
        steps: list[Any] = self.steps[first_step:]
        return any(name == "STORE_NAME" and not meaning.isidentifier() for name, meaning, _ in steps)

    def is_whole(self, number: int) -> bool:
        """Tells whether there is such a head, and no jump leads into it or out of it."""
        if number >= len(self.ends):
            return False
        cut = self.ends[number][0]
        return all((end <= cut) == (_target(operation, argument, end) < cut)
                   or _target(operation, argument, end) == cut
                   for operation, argument, end in _instructions(self.code.co_code) if operation in _JUMPS)

    def containing(self, offset: int) -> int | None:
        """Returns the number of the shortest head that has the instruction at an offset."""
        for number, (end, _) in enumerate(self.ends):
            if offset < end and self.is_whole(number):
                return number
        return None

    def signature(self, number: int) -> str | None:
        """Returns what is equal for two versions if that head of theirs is."""
        return repr(self.steps[:self.ends[number][1]]) if self.is_whole(number) else None

    def rest(self, number: int) -> CodeType:
        """Returns the code with instructions that do nothing in the place of a head."""
        units, end = self.code.co_code, self.ends[number][0]
        start = 2 if opname[units[0]] == "RESUME" else 0
        return self.code.replace(
            co_code=units[:start] + bytes((opmap["NOP"], 0)) * ((end - start) // 2) + units[end:])


def end_at(running: CodeType, offset: int) -> None:
    """Changes a module's code in place, so that the frame which runs it returns when it gets to an offset."""
    units = running.co_code
    if opname[units[offset]] == "RETURN_CONST":
        return
    ending = bytes((opmap["LOAD_CONST"], 0)) + bytes((opmap["RETURN_VALUE"], 0)) * (len(units) // 2)
    # From 3.11 on, the instructions are the variable part of the code object itself.
    inline = id(running) + type(running).__basicsize__
    start = inline if sys.version_info >= (3, 11) else libc.data_address(units)
    libc.view(start + offset, len(units) - offset)[:] = ending[:len(units) - offset]
