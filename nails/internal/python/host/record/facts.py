"""What a program can read of its caller and of the files.

A fact is a question with its answer. A question is the name of a method of Facts and an argument.
A call notes the facts that it depends on, and the dispatcher asks the same questions for a later call.
Both must be values that marshal can carry.
"""
from __future__ import annotations

import _imp
import _socket
import marshal
import os
import time

from host.interpreter.environment import date_in, variables
from host.interpreter.heads import Heads
from host.interpreter.main_code import COMPILE_ERRORS, MainCode, without_warnings
from host.interpreter.prepared import BYTECODE_HEADER, bytecode_header
from host.system import descriptors
from host.system.stamps import KIND_MASK, is_regular, stamp_of
from host.system.wire import Message

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterator, Literal

    Kind = Literal[
        "variable", "names", "environment", "arguments", "program", "line", "directory", "umask",
        "open_files", "head", "script_path", "main_code", "stream", "offset", "at_start", "blocking",
        "writable", "descriptors", "size", "modes", "date", "system", "binds", "stamp", "status",
        "link_status", "mode", "link_mode", "target", "access", "content", "bytecode", "module_head",
        "compiled", "same_file", "listing", "modules"]
    Question = tuple[Kind, Any]

STAMP_KINDS = ("stamp", "status", "link_status")
SHELL_VARIABLES = (b"PWD", b"OLDPWD", b"SHLVL", b"_")  # Shells change these all the time.
_MOST_BYTES = 1 << 20  # A larger file is compared by its stamp.


class Facts:
    """Answers questions for one call. Relative paths start from this process's directory."""

    def __init__(self, request: Message, streams: list[int], main: MainCode | None) -> None:
        """streams are the descriptors that this process has for the call's stdin, stdout and stderr."""
        self.request, self.streams, self.main = request, streams, main
        self.variables = variables(request)
        self.known: dict[Question, object] = {}
        self.heads: dict[tuple[str, str], Heads | None] = {}  # by source and cache file

    def answer(self, question: Question) -> Any:
        """A question that fails is answered with the negative error number."""
        try:
            return getattr(self, question[0])(question[1])
        except OSError as error:
            return -(error.errno or 0)

    def differences(self, facts: dict[Question, object]) -> Iterator[Question]:
        """Yields the questions whose answer is another for this call. Each is worked out only once."""
        known = self.known
        for question, expected in facts.items():
            if question not in known:
                known[question] = self.answer(question)
            if known[question] != expected:
                yield question

    def variable(self, name: bytes) -> object:
        return self.variables.get(name)

    def names(self, _: None) -> object:
        return list(self.variables)

    def environment(self, _: None) -> object:
        return {name: value for name, value in self.variables.items() if name not in SHELL_VARIABLES}

    def arguments(self, _: None) -> object:
        return self.request["argv"]

    def program(self, _: None) -> object:
        return self.request["argv"][0]

    def line(self, _: None) -> object:
        return self.request["line"]

    def directory(self, _: None) -> object:
        return os.getcwd()

    def umask(self, _: None) -> object:
        return self.request["umask"]

    def open_files(self, _: None) -> object:
        return self.request.get("open-files")

    def head(self, part: int) -> object:
        return self.main and self.main.heads[part:part + 1]

    def script_path(self, _: None) -> object:
        return self.main and self.main.path

    def main_code(self, _: None) -> object:
        return self.main and (self.main.path, self.main.text)

    def stream(self, number: int) -> object:
        """Is all that the interpreter's stream object remembers of its descriptor."""
        fd = self.streams[number]
        stat = os.fstat(fd)
        offset = self.answer(("offset", number))
        if number:
            # An encoding with a byte order mark asks whether the output is at its start.
            offset = min(offset, int(b"PYTHONIOENCODING" in self.variables))
        return stat.st_mode & KIND_MASK, stat.st_blksize, os.isatty(fd), offset

    def offset(self, number: int) -> object:
        return os.lseek(self.streams[number], 0, os.SEEK_CUR)

    def at_start(self, number: int) -> object:
        return self.offset(number) == 0

    def blocking(self, number: int) -> object:
        return os.get_blocking(self.streams[number])

    def writable(self, number: int) -> object:
        return descriptors.takes_output(self.streams[number])

    def descriptors(self, _: None) -> object:
        return self.request["fd"]

    def size(self, number: int) -> object:
        return descriptors.window_size(self.streams[number])

    def modes(self, number: int) -> object:
        return descriptors.terminal_modes(self.streams[number])

    def date(self, zones: tuple[bytes | None, ...]) -> object:
        """Returns the date in UTC, in this process's zone, and for the given values of TZ."""
        now = time.time()
        if not zones:
            return time.gmtime(now)[:3], time.localtime(now)[:3]
        return time.gmtime(now)[:3], *(date_in(zone, now) for zone in (self.variables.get(b"TZ"), *zones))

    def system(self, _: None) -> object:
        return tuple(os.uname())

    def binds(self, address: str) -> object:
        probe = _socket.socket(_socket.AF_INET6)
        try:
            probe.bind((address, 0))
        finally:
            probe.close()
        return True

    def stamp(self, path: str) -> object:
        """Stands for a file's content. The dispatcher accepts another stamp if the content is the same."""
        return stamp_of(os.stat(path))

    def status(self, path: str) -> object:
        """Stands for all that stat tells, such as the number of links."""
        return stamp_of(os.stat(path))

    def link_status(self, path: str) -> object:
        return stamp_of(os.lstat(path))

    def same_file(self, paths: tuple[str, str]) -> object:
        return os.path.samestat(*map(os.stat, paths))

    def mode(self, path: str) -> object:
        return os.stat(path).st_mode

    def link_mode(self, path: str) -> object:
        return os.lstat(path).st_mode

    def target(self, path: str) -> object:
        return os.readlink(path)

    def access(self, about: tuple[str, int]) -> object:
        return os.access(*about)

    def content(self, path: str) -> object:
        """Returns mode, size and hash; the hash is left out for what is large or no regular file."""
        stat = os.stat(path)
        if not is_regular(stat.st_mode) or stat.st_size > _MOST_BYTES:
            return stat.st_mode, stat.st_size
        with open(path, "rb", buffering=0) as file:
            data = file.read()
        return stat.st_mode, len(data), _imp.source_hash(0, data)

    def bytecode(self, about: tuple[str, str]) -> object:
        """Returns a hash of the code in a source's cache file.

        If the cache file is stale or missing, it returns whether one can be written. If no fact can stand
        for the cache file, it returns None.
        """
        code = self.cached_code(*about)
        if code is None:
            return None
        return code_hash(code) if code else os.access(os.path.dirname(about[0]), os.W_OK)

    def compiled(self, about: tuple[str, str, object, bytes]) -> object:
        """Tells whether an import would find a text in the source to compile, or its code in the cache."""
        source, cache, content, code = about
        offered = self.bytecode((source, cache))
        return offered == code or offered is True and self.content(source) == content

    def cached_code(self, source: str, cache: str) -> bytes | None:
        """Returns marshalled code, which is empty if the cache file is stale or missing."""
        header, data = bytecode_header(os.stat(source)), b""
        mode = self.answer(("mode", cache))
        if mode >= 0:
            if not is_regular(mode):
                return None
            with open(cache, "rb", buffering=0) as file:
                data = file.read()
        if data.startswith(header):
            return data[BYTECODE_HEADER:] or None
        # Its flags may say that a hash of the source validates it, and not a time.
        return None if any(data[4:8]) else b""

    def module_head(self, about: tuple[str, str, int]) -> object:
        """Stands for a head of the code that an import would get, if it would get that without a warning."""
        source, cache, number = about
        if (source, cache) not in self.heads:
            self.heads[source, cache] = self.read_heads(source, cache)
        heads = self.heads[source, cache]
        return heads and heads.signature(number)

    def read_heads(self, source: str, cache: str) -> Heads | None:
        cached = self.cached_code(source, cache)
        if cached is None or not cached and not has_hash(self.content(source)):
            return None
        try:
            if cached:
                return Heads(marshal.loads(cached))
            with open(source, "rb", buffering=0) as file:
                text = file.read()
            return Heads(without_warnings(lambda: compile(text, source, "exec", dont_inherit=True)))
        except (*COMPILE_ERRORS, EOFError, TypeError, AttributeError):
            return None

    def listing(self, path: str) -> object:
        with os.scandir(path) as entries:
            return [(each.name, each.is_symlink(), each.is_dir(), each.is_file()) for each in entries]

    def modules(self, about: tuple[str, frozenset[str]]) -> object:
        """Returns the entries of a directory that an import of one of the names may find."""
        path, names = about
        return matching(os.listdir(path), names)


def matching(entries: list[str], names: frozenset[str]) -> list[str]:
    return sorted(each for each in entries if each.partition(".")[0] in names
                  and ("." not in each or each.endswith((".py", ".pyc", ".so"))))


def code_hash(marshalled: bytes) -> bytes:
    return _imp.source_hash(0, marshalled)


def has_hash(content: object) -> bool:
    """Tells whether an answer of Facts.content stands for all of a file's bytes."""
    return type(content) is tuple and len(content) == 3
