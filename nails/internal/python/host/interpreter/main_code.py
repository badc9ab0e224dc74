"""The code of __main__, which is a script or the command of -c, compiled in parts.

Each run of imports near the top ends a part. A snapshot that was taken during a part still fits when
what follows that part has been edited.
"""
from __future__ import annotations

import _ast
import _io  # type: ignore[import]
import _warnings
import marshal
import os
import sys

from host.interpreter.paths import steady
from host.system.wire import Message, texts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_IMPORTS = (_ast.Import, _ast.ImportFrom)
_SIMPLE = (*_IMPORTS, _ast.Expr, _ast.Assign, _ast.If, _ast.Try)
_FUTURE_FLAGS = 0x1fe0000
_REFUSE_WARNINGS = ("error", None, Warning, None, 0)
_MOST_CACHED = 16
MOST_PARTS = 6
COMMAND_PATH = "<string>"  # the interpreter's file name for the command of -c
COMPILE_ERRORS = (SyntaxError, ValueError, Warning, RecursionError, MemoryError)


def without_warnings(compiling: Callable[[], Any]) -> Any:
    """Calls a function, in which any warning is an error."""
    filters = getattr(sys.modules.get("warnings"), "filters", _warnings.filters)
    filters.insert(0, _REFUSE_WARNINGS)
    try:
        return compiling()
    finally:
        del filters[0]


class MainCode:
    def __init__(self, path: str, text: bytes, heads: list[bytes], parts: list[bytes]) -> None:
        self.path, self.text = path, text
        # The marshalled parts, of which there are none if compiling fails or warns.
        self.parts = parts
        # For each part but the last, all the text up to its end.
        self.heads = heads

    def fields(self) -> tuple[str, bytes, list[bytes], list[bytes]]:
        return self.path, self.text, self.heads, self.parts

    def may_be_edited(self) -> bool:
        """Only then is a snapshot between two parts worth its cost. Nobody edits an installer's scripts."""
        return not steady(self.path) and os.path.dirname(self.path) != os.path.dirname(sys.executable)

    def source(self) -> bytes | str:
        """Returns what to compile. Raises for a bad encoding, which a cold run has to report."""
        if self.path == COMMAND_PATH:
            text = os.fsdecode(self.text)
            text.encode()
            return text
        if b"coding" not in b"".join(self.text.split(b"\n", 2)[:2]):
            self.text.decode()
        return self.text

    def compile_whole(self) -> tuple[Any, str]:
        """Returns the code, and the warnings to print."""
        stderr, warned = sys.stderr, _io.StringIO()
        sys.stderr = warned
        try:
            return compile(self.source(), self.path, "exec", dont_inherit=True), warned.getvalue()
        finally:
            sys.stderr = stderr

    def split(self, in_parts: bool = True) -> None:
        tree = compile(self.source(), self.path, "exec", _ast.PyCF_ONLY_AST, dont_inherit=True)
        body, ends = tree.body, _ends_of_imports(tree.body) if in_parts else []
        heads, parts, flags, lines = [], [], 0, self.text.splitlines()
        for start, end in zip([0, *ends], [*ends, len(body)]):
            # What stands first in a later part must be taken neither for a docstring nor for a future import.
            opening = [_ast.Pass(lineno=body[start].lineno, col_offset=0)] if 0 < start < len(body) else []
            tree.body = opening + body[start:end]
            code = compile(tree, self.path, "exec", flags, dont_inherit=True)
            if ends and "__annotate__" in code.co_names:
                # From 3.14 on, a module begins by defining one function for all its annotations.
                self.split(in_parts=False)
                return
            flags = code.co_flags & _FUTURE_FLAGS
            parts.append(marshal.dumps(code))
        for end in ends:
            heads.append(b"%d\0" % end + b"\n".join(lines[:body[end - 1].end_lineno]))
        self.heads, self.parts = heads, parts


def _ends_of_imports(body: list[Any]) -> list[int]:
    """Returns where each run of imports ends, as far as the statements are simple."""
    ends: list[int] = []
    for index, statement in enumerate(body):
        if not isinstance(statement, _SIMPLE):
            break
        inner = statement.body if isinstance(statement, _ast.Try) else ()
        if not any(isinstance(each, _IMPORTS) for each in (statement, *inner)):
            continue
        if ends and ends[-1] == index:
            ends.pop()  # The run goes on.
        ends.append(index + 1)
    return ends[:MOST_PARTS - 1]


class Compiler:
    """Compiles the main code of requests for the dispatcher, and remembers the latest."""

    def __init__(self) -> None:
        self.cache: dict[tuple[str, bytes], MainCode] = {}

    def load(self, request: Message) -> MainCode | None:
        """Returns None for a request that runs a module."""
        if "module" in request:
            return None
        if "command" in request:
            path, text = COMMAND_PATH, request["command"][0] + b"\n"
        else:
            path = texts(request, "argv")[0]
            path = path if path[0] == "/" else os.path.join(os.getcwd(), path)
            with open(path, "rb") as file:
                text = file.read()
        if (path, text) not in self.cache:
            if len(self.cache) >= _MOST_CACHED:
                self.cache.clear()
            code = self.cache[path, text] = MainCode(path, text, [], [])
            try:
                without_warnings(code.split)
            except COMPILE_ERRORS:
                pass  # The call's own process compiles it, and reports what is wrong.
        return self.cache[path, text]
