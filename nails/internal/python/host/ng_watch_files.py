"""Turns what a recorded program does with files and descriptors into facts."""
from __future__ import annotations

import _frozen_importlib_external as external  # type: ignore[import]
import _io  # type: ignore[import]
import os
import posix
import sys

import ng_facts
import ng_native
import ng_startup
from ng_facts import steady
from ng_hooks import plain
from ng_recorder import Recorder
from ng_startup import installed
from ng_watch_status import Statuses

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable

    from ng_recorder import Boundary

WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
_IMPORT_SYSTEM = ("<frozen importlib._", "<frozen zipimport")
_MOST_OUTPUT = 1 << 16
# These functions use no more of a file's status than its mode.
_PATH_MODULES = ("genericpath", "posixpath", "pathlib", "pathlib._abc", "pathlib._local")
_MODE_ONLY = frozenset((
    "exists", "lexists", "isfile", "isdir", "islink", "realpath", "_joinrealpath", "_realpath",
    "is_dir", "is_file", "is_symlink", "is_fifo", "is_socket", "resolve"))


def by_importlib(frame: FrameType | None) -> bool:
    return frame is not None and frame.f_code.co_filename.startswith(_IMPORT_SYSTEM)


def _uses_only_mode(frame: Any) -> bool:
    while frame is not None and frame.f_globals.get("__name__") in _PATH_MODULES:
        if frame.f_code.co_name not in ("stat", "lstat"):
            return frame.f_code.co_name in _MODE_ONLY
        frame = frame.f_back
    return False


class Files:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.statuses = Statuses(recorder)
        self.began = 0  # when this call did
        # The files that the program has opened, and the last boundary before each.
        self.opened: dict[int, tuple[str, Boundary | None]] = {}
        self.kept: list[tuple[int, str, int, int, bool]] = []  # those that were open at the last snapshot
        self.inherited: set[int] = set()  # the caller's descriptors
        self.output: list[tuple[int, bytes]] = []
        self.printed = 0
        self.failing: tuple[str, object] | None = None  # a file that could not be changed, and its stamp
        self.writing = False  # stays set if a write fails
        # For each directory that users edit: its entries, and the modules that were looked for in it.
        self.searched: dict[str, tuple[list[str], set[str]]] = {}
        self.floating = ""  # the call's directory, if that is on sys.path and no fact yet
        self.last_bytecode = ""
        self.compiled: set[str] = set()  # the sources whose cache files the program has written

        hooks = recorder.hooks
        notices: dict[str, Callable[..., Any]] = {
            "stat": self.stat, "lstat": self.lstat, "fstat": self.stat, "access": self.access,
            "readlink": self.readlink, "open": self.open_at, "write": self.write, "isatty": self.isatty,
            "get_terminal_size": self.terminal_size, "read": self.use, "lseek": self.use, "close": self.use,
            "get_blocking": self.get_blocking,
        }
        for name, notice in notices.items():
            hooks.function(getattr(posix, name), hooks.with_arguments(notice))
        hooks.method(posix.DirEntry, "stat", self.entry_stat)
        hooks.method(posix.DirEntry, "inode", self.entry_stat)
        for name in ("read", "readall", "readinto", "seek", "truncate", "close"):
            hooks.method(_io.FileIO, name, self.raw_rule(self.use))
        hooks.method(_io.FileIO, "tell", self.raw_rule(self.tell))
        hooks.method(_io.FileIO, "write", self.raw_rule(self.write))
        self.watch_imports()
        recorder.before_snapshot += [self.note_searches, self.check_output, self.check_failure]

    def depend(self, kind: str, path: str, about: object = None) -> Any:
        """Notes a fact about a file, and returns the answer."""
        recorder, question = self.recorder, (kind, about or path)
        if question not in recorder.noted:
            special = path.startswith(("/proc/", "/dev/")) and not path.startswith(("/dev/null", "/dev/shm/"))
            # A later call's facts are checked before it has written those cache files.
            if special or self.compiled and "__pycache__" in path and not steady(path):
                recorder.stop(f"reads {path!r}")
                return None
            recorder.depend(*question, varies=not steady(path))
        return recorder.noted.get(question)

    def stamp(self, path: str, kind: str = "stamp") -> Any:
        """Notes that a file is to stay as it is now."""
        if (kind, path) in self.recorder.noted:
            return self.recorder.noted[kind, path]
        stamp = self.depend(kind, path)
        if type(stamp) is tuple and not ng_facts.settled(stamp[0], ng_facts.file_clock()):
            self.recorder.spoil(f"reads {path!r}, which has just changed")
        return stamp

    def path(self, given: Any, dir_fd: object = None) -> str | None:
        """Returns the path of an argument, or ends recording if it has none."""
        if type(given) is int and given in self.opened:
            return self.opened[given][0]
        if isinstance(given, int) or dir_fd is not None and dir_fd != -1:
            self.recorder.stop("uses a descriptor")
            return None
        return given if type(given) is str else str.__str__(os.fsdecode(given))

    # Functions of posix.

    def stat(self, frame: FrameType, path: Any, *, dir_fd: object = None,
             follow_symlinks: bool = True) -> Callable[[Any], None] | None:
        if (name := self.path(path, dir_fd)) is None:
            return None
        link = "" if follow_symlinks else "link_"
        question = link + "stamp", name
        if _uses_only_mode(frame):
            self.depend(link + "mode", name)
            return None
        if not steady(name) and question not in self.recorder.noted:
            self.recorder.consider()
            is_directory = ng_facts.directory(max(self.depend(link + "mode", name) or 0, 0))
            if is_directory and self.recorder.on and question not in self.recorder.restless:
                return lambda result: self.statuses.watch(result, question)
        self.stamp(name, link + "stamp")
        return None

    def lstat(self, frame: FrameType, path: Any, *, dir_fd: object = None) -> Callable[[Any], None] | None:
        return self.stat(frame, path, dir_fd=dir_fd, follow_symlinks=False)

    def entry_stat(self, entry: Any) -> Any:
        def rule(*_: object) -> None:
            self.stamp(os.fsdecode(entry.path))
            self.stamp(os.fsdecode(entry.path), "link_stamp")

        return rule

    def access(self, _: FrameType, path: Any, mode: int, **more: object) -> None:
        if any(more.values()) or "follow_symlinks" in more:
            self.recorder.stop("calls access with options")
        elif (name := self.path(path)) is not None:
            self.depend("access", name, (name, int(mode)))

    def readlink(self, _: FrameType, path: Any, *, dir_fd: object = None) -> None:
        if (name := self.path(path, dir_fd)) is not None:
            self.depend("target", name)

    def open_at(self, _: FrameType, *args: object, dir_fd: object = None, **more: object) -> None:
        self.path("", dir_fd)  # The audit event has all else.

    def use(self, _: FrameType, fd: int, *more: object) -> None:
        if fd not in self.opened:
            self.recorder.stop("uses " + (("stdin", "stdout", "stderr")[fd] if fd < 3 else "a descriptor"))

    def tell(self, frame: FrameType, fd: int) -> None:
        """A new wrapper of stdout or stderr asks this, only to learn whether the stream is at its start."""
        names = frame.f_code.co_names
        if self.output:
            self.use(frame, fd)
        elif fd and "TextIOWrapper" in names and "tell" not in names:
            self.recorder.depend("at_start", fd)
        else:
            self.recorder.depend("offset", fd)

    def isatty(self, frame: FrameType, fd: int) -> None:
        if fd in (0, 1, 2):
            self.recorder.depend("stream", fd)
        else:
            self.use(frame, fd)

    def get_blocking(self, frame: FrameType, fd: int) -> None:
        if fd in (0, 1, 2):
            self.recorder.depend("blocking", fd)
        else:
            self.use(frame, fd)

    def terminal_size(self, frame: FrameType, fd: int = 1) -> None:
        if fd in (0, 1, 2):
            self.recorder.depend("size", fd)
        else:
            self.use(frame, fd)

    def write(self, frame: FrameType, fd: int, data: Any) -> Callable[[Any], None] | None:
        """Keeps what the program prints, which a call that resumes prints again."""
        def keep(written: Any) -> None:
            self.writing = written != len(text)
            self.output.append((fd, text))
            self.printed += len(text)

        if fd not in (1, 2):
            self.use(frame, fd)
            return None
        self.check_output()
        if not self.recorder.imports.stack:
            self.recorder.consider(last=True)
        self.recorder.note(("script_path", None))  # A warning may name it.
        text = bytes(data)
        if self.printed + len(text) > _MOST_OUTPUT:
            self.recorder.stop("prints much")
            return None
        self.writing = True
        return keep

    def check_output(self) -> None:
        if self.writing:
            self.recorder.end("could not print")

    def raw_rule(self, notice: Callable[..., Any]) -> Callable[[Any], Any]:
        """Returns what chooses the rule for a method of a raw file. Only the standard streams need one."""
        def choose(raw: Any) -> Any:
            if raw.closed or (fd := raw.fileno()) > 2:
                return None
            return self.recorder.hooks.with_arguments(lambda frame, *args: notice(frame, fd, *args))

        return choose

    # Audit events.

    def open(self, frame: FrameType | None, path: Any, mode: object, flags: int) -> None:
        if path in self.recorder.imports.covered and by_importlib(frame):
            return
        if type(path) is str and not flags & WRITING and by_importlib(frame) and steady(path):
            # The import has noted the stamp of the source, which tells whether its cache file is valid.
            if "/__pycache__/" in path:
                self.last_bytecode = path
                return
            self.stamp(self.last_bytecode or path)
        if isinstance(path, int):
            if path not in self.opened and (path not in (1, 2) or frame is None):
                self.recorder.stop("opens a descriptor")
            return
        name = os.fsdecode(path)
        if name == os.devnull:
            pass
        elif flags & WRITING:
            self.change(name, "writes")
        else:
            self.read(name)
        if self.recorder.on:
            fd = os.dup(2)  # The file is about to get this number.
            os.close(fd)
            self.opened[fd] = name, self.recorder.clean

    def read(self, path: str) -> None:
        if not steady(path):
            mode = self.recorder.facts.answer(("mode", path))
            if mode < 0 or ng_facts.regular(mode):
                content = self.depend("content", path)
                if type(content) is not tuple or len(content) == 3:
                    return
        stamp = self.stamp(path)
        if type(stamp) is tuple and not ng_facts.regular(stamp[4]) and not ng_facts.directory(stamp[4]):
            self.recorder.stop(f"reads {path!r}")

    def list(self, frame: FrameType | None, path: Any) -> None:
        if not by_importlib(frame) and (name := self.path("." if path is None else path)) is not None:
            if steady(name):
                self.stamp(name)
            else:
                self.depend("listing", name)

    def change(self, path: str, verb: str, if_exists: bool | None = None) -> None:
        """Ends recording, unless the change is sure to fail.

        That is so without the right to it, or if it needs the file to exist, or not to, and that is not so.
        """
        self.check_failure()
        mode = self.depend("link_mode", path)
        if mode is None or if_exists is (mode < 0):
            return
        if mode < 0 or if_exists is not None:
            place = os.path.dirname(path.rstrip("/")) or "."
        else:
            place = path if ng_facts.regular(mode) else ""
        if not place or self.depend("access", place, (place, os.W_OK)):
            self.recorder.stop(f"{verb} {path!r}")
        else:
            self.failing = path, self.recorder.facts.answer(("link_stamp", path))

    def check_failure(self) -> None:
        """A sandbox's grant or a capability can allow what the rights to a directory do not."""
        failing, self.failing = self.failing, None
        if failing and self.recorder.facts.answer(("link_stamp", failing[0])) != failing[1]:
            self.recorder.end(f"changes {failing[0]!r}")

    # The import system.

    def watch_imports(self) -> None:
        def path_stat(path: Any) -> Any:
            if ("stamp", path) not in noted or path == self.floating:
                run(self.import_stat, sys._getframe(1), path)
            return stat(path)  # The import system catches its errors.

        noted, run, stat = self.recorder.noted, self.recorder.hooks.run, plain(posix.stat)
        self.recorder.hooks.attribute(external, "_path_stat", path_stat)

    def import_stat(self, finder: FrameType, path: str) -> None:
        """Of a directory that is searched for a module, only the entries by that module's name count."""
        here, path = self.floating, str.__str__(os.fsdecode(path))
        if here and path == here and here not in ng_startup.PATH:
            path = "."
        elif here and path.startswith(here.rstrip("/")) and (installed(here) or not installed(path)):
            if ("directory", None) not in self.recorder.noted:
                # It is too late for a snapshot: the search has the directory in its variables.
                self.recorder.note(("directory", None))
                self.recorder.suggest(None)
        if ("stamp", path) in self.recorder.noted or path in self.recorder.imports.covered:
            return
        if steady(path):
            self.stamp(path)
        elif finder.f_code.co_name == "find_spec" and "tail_module" in finder.f_locals:
            if path not in self.searched:
                try:
                    self.searched[path] = os.listdir(path), set()
                except OSError:
                    self.recorder.note(("listing", path))
                    return
            self.searched[path][1].add(finder.f_locals["tail_module"])
        elif ng_facts.directory(max(self.recorder.facts.answer(("mode", path)), 0)):
            self.recorder.note(("mode", path))
        elif finder.f_code.co_name == "_path_is_mode_type":
            self.depend("mode", path)
        else:
            self.stamp(path)

    def note_searches(self) -> None:
        for path, (entries, names) in self.searched.items():
            wanted = frozenset(names)
            self.recorder.note(("modules", (path, wanted)), ng_facts.matching(entries, wanted))
        self.searched = {}

    def keep_open(self, fds: set[int]) -> bool:
        """Notes how a call that resumes can open the program's files again, if it can."""
        self.kept = []
        for fd in fds:
            stat, flags = os.fstat(fd), ng_native.status_flags(fd)
            paths = [os.devnull, "/dev/urandom"]
            if ng_facts.regular(stat.st_mode) and not flags & WRITING and fd in self.opened:
                paths = [self.opened[fd][0]]
            same = [path for path in paths if os.path.exists(path) and os.path.samestat(os.stat(path), stat)]
            if not same:
                self.recorder.suggest(self.opened.get(fd, ("", None))[1])
                return False
            self.kept.append((fd, same[0], flags, os.lseek(fd, 0, os.SEEK_CUR), os.get_inheritable(fd)))
        if fds:
            self.recorder.note(("descriptors", None))
        return True

    def open_again(self) -> None:
        self.opened = {fd: (path, None) for fd, path, *_ in self.kept}
        for number, path, flags, offset, inheritable in self.kept:
            fd = os.open(path, flags)
            os.lseek(fd, offset, os.SEEK_SET)
            if fd != number:
                os.dup2(fd, number)
                os.close(fd)
            os.set_inheritable(number, inheritable)

    def unchanged(self) -> bool:
        """Tells whether the files that were read since the last snapshot still are as they were noted."""
        recorder = self.recorder
        return all(recorder.facts.answer(question) == answer for question, answer in recorder.fresh.items()
                   if question[0] in ("content", "listing", "modules")
                   or question[0] == "bytecode" and type(answer) is bytes)
