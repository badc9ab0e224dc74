"""What a program can read of its caller and of the files.

A fact is a question with its answer. A question is the name of a method of Facts and an argument.
A call notes the facts that it depends on, and the dispatcher asks the same questions for a later call.
"""
from __future__ import annotations

import _frozen_importlib_external as external  # type: ignore[import]
import _imp
import _socket
import os
import sys
import time

import ng_native
import ng_startup
from ng_caller import variables
from ng_wire import Message

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ng_script import Script

    Question = tuple[str, Any]

MOST_BYTES = 1 << 20  # A larger file is compared by its stamp.
BYTECODE_HEADER = 16
_KIND, _REGULAR, _DIRECTORY = 0o170000, 0o100000, 0o040000
_CLOCK_REALTIME_COARSE = 5
_SYSTEM = ("/usr/", "/etc/", "/lib/", "/lib64/", "/bin/", "/nix/store/")


def steady(path: str) -> bool:
    """Tells a file that changes only when software is installed from one that users edit."""
    return ng_startup.installed(path) or (path + "/").startswith(_SYSTEM)


def regular(mode: int) -> bool:
    return mode & _KIND == _REGULAR


def directory(mode: int) -> bool:
    return mode & _KIND == _DIRECTORY


def file_clock() -> int:
    """Returns the time that a file would get if it were changed now. It advances in steps."""
    return time.clock_gettime_ns(_CLOCK_REALTIME_COARSE) if sys.platform == "linux" else 0


def settled(changed: int, now: int) -> bool:
    """Tells whether another change of a file would show in its time. Some file systems count in seconds."""
    return now - changed > (0 if changed % 1_000_000_000 else 2_100_000_000)


def stamp_of(stat: os.stat_result) -> object:
    return stat.st_ctime_ns, stat.st_ino, stat.st_dev, stat.st_size, stat.st_mode


def bytecode_header(source: os.stat_result) -> bytes:
    """Returns how a source's cache file begins if it is valid by the source's time and size."""
    fields = [(each & 0xffffffff).to_bytes(4, "little") for each in (0, int(source.st_mtime), source.st_size)]
    return b"".join((external.MAGIC_NUMBER, *fields))


class Facts:
    """Answers questions for one call. Relative paths start from this process's directory."""

    def __init__(self, request: Message, streams: list[int], script: Script | None) -> None:
        self.request, self.streams, self.source = request, streams, script
        self.variables = variables(request)
        self.known: dict[Question, object] = {}

    def answer(self, question: Question) -> Any:
        try:
            return getattr(self, question[0])(question[1])
        except OSError as error:
            return -(error.errno or 0)

    def first_difference(self, facts: dict[Question, object]) -> Question | None:
        known = self.known
        for question, expected in facts.items():
            if question not in known:
                known[question] = self.answer(question)
            if known[question] != expected:
                return question
        return None

    def variable(self, name: bytes) -> object:
        return self.variables.get(name)

    def names(self, _: None) -> object:
        return list(self.variables)

    def environment(self, _: None) -> object:
        """Leaves out the variables that shells change all the time."""
        return {k: v for k, v in self.variables.items() if k not in (b"PWD", b"OLDPWD", b"SHLVL", b"_")}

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
        return self.source and self.source.heads[part:part + 1]

    def script_path(self, _: None) -> object:
        return self.source and self.source.path

    def script(self, _: None) -> object:
        return self.source and (self.source.path, self.source.text)

    def stream(self, number: int) -> object:
        """Is all that the interpreter's stream object remembers of its descriptor."""
        fd = self.streams[number]
        stat = os.fstat(fd)
        offset = self.answer(("offset", number))
        if number:
            # An encoding with a byte order mark asks whether the output is at its start.
            offset = min(offset, int(b"PYTHONIOENCODING" in self.variables))
        return stat.st_mode & _KIND, stat.st_blksize, os.isatty(fd), offset

    def offset(self, number: int) -> object:
        return os.lseek(self.streams[number], 0, os.SEEK_CUR)

    def at_start(self, number: int) -> object:
        return self.offset(number) == 0

    def blocking(self, number: int) -> object:
        return os.get_blocking(self.streams[number])

    def descriptors(self, _: None) -> object:
        return self.request["fd"]

    def size(self, number: int) -> object:
        return ng_native.window_size(self.streams[number])

    def date(self, _: None) -> object:
        return time.localtime()[:3], time.gmtime()[:3]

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
        return stamp_of(os.stat(path))

    def link_stamp(self, path: str) -> object:
        return stamp_of(os.lstat(path))

    def mode(self, path: str) -> object:
        return os.stat(path).st_mode

    def link_mode(self, path: str) -> object:
        return os.lstat(path).st_mode

    def target(self, path: str) -> object:
        return os.readlink(path)

    def access(self, about: tuple[str, int]) -> object:
        return os.access(*about)

    def content(self, path: str) -> object:
        stat = os.stat(path)
        if not regular(stat.st_mode) or stat.st_size > MOST_BYTES:
            return stat.st_mode, stat.st_size
        with open(path, "rb", buffering=0) as file:
            data = file.read()
        return stat.st_mode, len(data), _imp.source_hash(0, data)

    def bytecode(self, about: tuple[str, str]) -> object:
        """Returns a hash of the code in a source's cache file. If that is stale, tells if one can be made."""
        source, cache = about
        header, data = bytecode_header(os.stat(source)), b""
        mode = self.answer(("mode", cache))
        if mode >= 0:
            if not regular(mode):
                return None
            with open(cache, "rb", buffering=0) as file:
                data = file.read()
        if data.startswith(header):
            return _imp.source_hash(0, data[BYTECODE_HEADER:])
        if any(data[4:8]):
            return None  # It is valid by a hash.
        return os.access(os.path.dirname(source), os.W_OK)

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
