"""Runs several pieces of a program in turn, with no frame of the host's beneath them."""
from __future__ import annotations

import sys

from host.system import libc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

EXTRA_C_CALLS = 2  # lie beneath a step


class Step:
    """Reading the attribute result calls the step's function, from C and without arguments."""

    __slots__ = ("__abs__",)
    result = property(abs)

    def __init__(self, function: Callable[[], object] = tuple) -> None:
        self.set(function)

    def set(self, function: Callable[[], object]) -> None:
        self.__abs__ = function


def bind(function: Any, *args: object) -> Any:
    """Is functools.partial without the import: calling the result makes no Python frame."""
    method: Any = type(Step().set)
    for arg in args:
        function = method(function, arg)
    return function


def in_turn(*steps: Step) -> Any:
    """Returns a function that ignores its arguments and takes the steps, each as it is by then.

    A loop in Python would be a frame, and map would take a StopIteration of the program's for its own end.
    str.format reads attributes in turn, passes any exception on, and does not mind further arguments.
    """
    return bind(("{.result.__class__}" * len(steps)).format, *steps)


def discount_c_calls(count: int) -> None:
    """Keeps calls in C, which the host is about to add, from counting towards the recursion limit."""
    for _ in range(count if sys.version_info < (3, 12) else 0):
        libc.call("Py_LeaveRecursiveCall")
