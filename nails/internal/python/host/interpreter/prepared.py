"""Speeds up the imports that no snapshot holds, with work that a snapshot does between calls.

Only what no program can influence is prepared: an installed module's code, and compiled regular expressions.
"""
from __future__ import annotations

import _frozen_importlib_external as external  # type: ignore[import]
import _imp
import _warnings
import marshal
import os
import sys

from host.interpreter.frames import hide_host
from host.interpreter.hooks import Hooks
from host.system.stamps import file_clock, settled, stamp_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Pattern = tuple[str | bytes, int]

BYTECODE_HEADER = 16
PATTERN_COMPILER = "re._compiler" if sys.version_info >= (3, 11) else "sre_compile"
_MOST_PREPARED = 5000
_RE_DEBUG = 128  # A pattern with this flag prints as it is compiled.
rename_code = vars(_imp)["_fix_co_filename"]


def bytecode_header(source: os.stat_result) -> bytes:
    """Returns how a source's cache file begins if it is valid by the source's time and size."""
    fields = [(each & 0xffffffff).to_bytes(4, "little") for each in (0, int(source.st_mtime), source.st_size)]
    return b"".join((external.MAGIC_NUMBER, *fields))


class Prepared:
    def __init__(self) -> None:
        self.code: dict[str, tuple[object, Any]] = {}  # by a source's path: its stamp and its code
        # The arguments that make a pattern's object, by whether it is a str, its text and its flags.
        self.patterns: dict[tuple[bool, str | bytes, int], Any] = {}
        # The paths and patterns that this call needed and did not find prepared.
        self.missed: list[str | Pattern] = []

    def take_code(self, path: str, stat: os.stat_result | None) -> Any:
        """Returns the code for a source with the given status, or None."""
        stamp, code = self.code.pop(path, (None, None))
        if stat is not None and stamp == stamp_of(stat):
            return code
        self.missed.append(path)
        return None

    def serve_patterns(self, hooks: Hooks) -> None:
        def compile_pattern(p: Any, flags: Any = 0) -> Any:
            try:
                if type(p) in (str, bytes) and type(flags) is int and not flags & _RE_DEBUG:
                    found = self.patterns.pop((type(p) is str, p, flags), None)
                    if found is not None:
                        return compiler._sre.compile(*found)
                    if len(self.missed) < _MOST_PREPARED:
                        self.missed.append((p, flags))
                return real(p, flags)
            except BaseException as error:
                hide_host(error)
                raise

        compiler: Any = sys.modules[PATTERN_COMPILER]
        real: Any = getattr(compiler, "compile", None)
        if real is not None and hasattr(compiler, "_sre"):
            hooks.attribute(compiler, "compile", compile_pattern)

    # A snapshot's process calls the following between calls.

    def prepare_code(self, path: str) -> None:
        """Takes the code from the module's cache file, if an import would."""
        try:
            now, stat = file_clock(), os.stat(path)
            known = self.code.get(path, (None,))[0] == stamp_of(stat)
            if known or len(self.code) >= _MOST_PREPARED or not settled(stat.st_ctime_ns, now):
                return
            with open(external.cache_from_source(path), "rb", buffering=0) as file:
                content = file.read()
            if content.startswith(bytecode_header(stat)):
                code = marshal.loads(content[BYTECODE_HEADER:])
                rename_code(code, path)
                self.code[path] = stamp_of(stat), code
        except (OSError, ValueError, EOFError, TypeError):
            pass

    def prepare_pattern(self, arguments: tuple[Any, ...], flags: int) -> None:
        if len(self.patterns) < _MOST_PREPARED:
            self.patterns[type(arguments[0]) is str, arguments[0], flags] = arguments


def translate(patterns: list[Any]) -> list[tuple[tuple[Any, ...], int]]:
    """Returns the arguments that make each pattern's object, and its flags.

    It breaks the module re, so it is for a process that then exits.
    """
    __import__("re")
    compiler: Any = sys.modules[PATTERN_COMPILER]
    compiler._sre.compile = lambda *arguments: arguments
    # A pattern that gives a warning must do so in each call.
    __import__("warnings").simplefilter("error")
    _warnings.filters.insert(0, ("error", None, Warning, None, 0))
    found = []
    for pattern, flags in patterns:
        try:
            text, all_flags, code, *rest = compiler.compile(pattern, flags)
            found.append(((text, int(all_flags), list(map(int, code)), *rest), flags))
        except Exception:
            pass
    return found
