"""Turns what a recorded program does with paths into facts."""
from __future__ import annotations

import os
import posix

from host.interpreter.bytecode import next_instructions, uses_only_attribute
from host.interpreter.frames import by_importlib
from host.interpreter.paths import steady
from host.record.facts import has_hash
from host.record.reasons import Other, Reads, ReadsJustChanged
from host.record.recorder import Recorder
from host.system import stamps
from host.watch.open_files import WRITING, OpenFiles, makes_nameless_file

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable

    from host.record.facts import Kind, Question

# These describe the machine, or the processors of the cgroup, which is the same for all of a server's calls.
_ABOUT_THE_MACHINE = ("/sys/devices/system/", "/proc/cpuinfo", "/sys/kernel/mm/", "/proc/sys/vm/",
                      "/proc/sys/crypto/", "/proc/self/cgroup", "/sys/devices/virtual/dmi/")
_ABOUT_THE_CGROUP = ("/", "/cgroup.controllers", "/cpu.max", "/cpu.cfs_quota_us", "/cpu.cfs_period_us")
# These functions use no more of a file's status than its mode.
_PATH_MODULES = ("genericpath", "posixpath", "pathlib", "pathlib._abc", "pathlib._local")
# These take a directory's time only to tell whether to list it again, and the listing is a fact of its own.
_METADATA_MODULES = ("importlib.metadata", "importlib_metadata")
_MODE_ONLY = frozenset((
    "exists", "lexists", "isfile", "isdir", "islink", "realpath", "_joinrealpath", "_realpath",
    "is_dir", "is_file", "is_symlink", "is_fifo", "is_socket", "resolve"))


def _uses_only_mode(frame: Any) -> bool:
    if frame.f_code.co_name == "mtime" and frame.f_globals.get("__name__") in _METADATA_MODULES:
        return True
    while frame is not None and frame.f_globals.get("__name__") in _PATH_MODULES:
        if frame.f_code.co_name not in ("stat", "lstat"):
            return frame.f_code.co_name in _MODE_ONLY
        frame = frame.f_back
    return False


class Files:
    def __init__(self, recorder: Recorder, open_files: OpenFiles) -> None:
        self.recorder, self.open_files = recorder, open_files
        self.failing: tuple[str, object] | None = None  # a file that could not be changed, and its stamp
        self.checked: set[Question] = set()  # see unchanged
        self.call_began = 0  # by the clock that stamps files
        self.last_bytecode = ""  # the installed cache file that the import system opened last
        # A call that resumes may write cache files of the project's modules, after its facts were checked.
        self.writes_caches = self.has_read_caches = False

        hooks = recorder.hooks
        notices: dict[str, Callable[..., Any]] = {
            "stat": self.stat, "lstat": self.lstat, "fstat": self.fstat, "access": self.access,
            "readlink": self.readlink, "open": self.open_at,
        }
        for name, notice in notices.items():
            hooks.function(getattr(posix, name), hooks.with_arguments(notice))
        hooks.method(posix.DirEntry, "stat", self.entry_stat)
        hooks.method(posix.DirEntry, "inode", self.entry_stat)
        recorder.before_snapshot.append(self.check_failure)

    def depend(self, kind: Kind, path: str, about: object = None) -> Any:
        """Notes a fact about a file, and returns the answer."""
        recorder, question = self.recorder, (kind, about or path)
        if question not in recorder.noted:
            special = path.startswith(("/proc/", "/dev/")) and not path.startswith(("/dev/null", "/dev/shm/"))
            is_cache = "__pycache__" in path and kind not in ("mode", "link_mode") and not steady(path)
            if special or is_cache and self.writes_caches:
                recorder.end_before(Reads(path))
                return None
            self.has_read_caches |= is_cache
            recorder.depend(*question, varies=not steady(path))
        return recorder.noted.get(question)

    def stamp(self, path: str, kind: Kind = "stamp") -> Any:
        """Notes that a file is to stay as it is now."""
        if (kind, path) in self.recorder.noted:
            return self.recorder.noted[kind, path]
        stamp = self.depend(kind, path)
        if type(stamp) is tuple and not stamps.settled(stamp[0], stamps.file_clock()):
            self.recorder.end_after(ReadsJustChanged(path))
        return stamp

    def was_read(self, path: str, kind: Kind = "stamp") -> None:
        """Notes a file that machine code has read at some time since the call began."""
        recorder = self.recorder
        if path.startswith(_ABOUT_THE_MACHINE) or recorder.has_read(kind, path):
            return
        if path.startswith("/sys/fs/cgroup/") and path.endswith(_ABOUT_THE_CGROUP):
            return
        if path.startswith(("/proc/", "/sys/", "/dev/")) and path != os.devnull:
            recorder.end_after(Other(f"has machine code that reads {path!r}"))
            return
        recorder.note((kind, path))
        stamp = recorder.noted.get((kind, path))
        if type(stamp) is tuple and not stamps.settled(stamp[0], self.call_began):
            recorder.end_after(ReadsJustChanged(path))

    def path(self, given: Any, dir_fd: object = None) -> str | None:
        """Returns the path of an argument, or ends recording if it has none."""
        opened = self.open_files.opened.get(given) if type(given) is int else None
        if opened and opened.has_name():
            return opened.path
        if isinstance(given, int) or dir_fd is not None and dir_fd != -1:
            self.recorder.end_before(Other("uses a descriptor"))
            return None
        return given if type(given) is str else str.__str__(os.fsdecode(given))

    # Functions of posix.

    def stat(self, frame: FrameType, path: Any, *, dir_fd: object = None,
             follow_symlinks: bool = True) -> None:
        """A directory's stamp changes with each file that is made in it, and most callers want its mode."""
        if (name := self.path(path, dir_fd)) is None:
            return
        if (frame.f_globals.get("__name__"), frame.f_code.co_name) == ("genericpath", "samefile"):
            if (other := self.path(frame.f_locals["f2"])) is not None:
                self.depend("same_file", name, (name, other))
        elif _uses_only_mode(frame) or not steady(name) and uses_only_attribute(frame, "st_mode"):
            self.depend("mode" if follow_symlinks else "link_mode", name)
        else:
            self.stamp(name, "status" if follow_symlinks else "link_status")

    def fstat(self, frame: FrameType, fd: int) -> None:
        """A program that drops the result only wants to know that the descriptor is open."""
        if self.open_files.stream_of(fd) is None or next_instructions(frame, 1) != [("POP_TOP", 0)]:
            self.stat(frame, fd)

    def lstat(self, frame: FrameType, path: Any, *, dir_fd: object = None) -> None:
        self.stat(frame, path, dir_fd=dir_fd, follow_symlinks=False)

    def entry_stat(self, entry: Any) -> Any:
        def rule(*_: object) -> None:
            self.stamp(os.fsdecode(entry.path), "status")
            self.stamp(os.fsdecode(entry.path), "link_status")

        return rule

    def access(self, _: FrameType, path: Any, mode: int, **more: object) -> None:
        if any(more.values()) or "follow_symlinks" in more:
            self.recorder.end_before(Other("calls access with options"))
        elif (name := self.path(path)) is not None:
            self.depend("access", name, (name, int(mode)))

    def readlink(self, _: FrameType, path: Any, *, dir_fd: object = None) -> None:
        if (name := self.path(path, dir_fd)) is not None:
            self.depend("target", name)

    def open_at(self, _: FrameType, path: object, flags: int, mode: int = 0o777, *,
                dir_fd: object = None) -> Callable[[int], None]:
        def note_mode(fd: int) -> None:
            if fd in self.open_files.opened:
                self.open_files.opened[fd].mode = mode

        self.path("", dir_fd)  # The audit event deals with the path and the flags.
        return note_mode

    # Audit events.

    def open(self, frame: FrameType | None, path: Any, mode: object, flags: int) -> None:
        if type(path) is str and not flags & WRITING and by_importlib(frame) and steady(path):
            # The import has noted the stamp of the source, which tells whether its cache file is valid.
            if "/__pycache__/" in path:
                self.last_bytecode = path
                return
            self.stamp(self.last_bytecode or path)
        if isinstance(path, int):
            stream = self.open_files.stream_of(path)
            # To append, a file object moves the offset, which the caller shares.
            uses_stream = stream is not None and (not stream or frame is None or flags & os.O_APPEND)
            if uses_stream or path not in self.open_files.opened:
                self.recorder.end_before(Other("opens a descriptor"))
            return
        name = os.fsdecode(path)
        if name == os.devnull:
            pass
        elif makes_nameless_file(flags):
            self.depend("mode", name)
            self.depend("access", name, (name, os.W_OK | os.X_OK))
        elif not flags & WRITING:
            self.read(name)
        elif os.path.isdir(name):
            self.depend("mode", name)  # That fails, unless an opener does something else, which is watched.
        else:
            self.change(name, "writes")
        if self.recorder.active:
            self.open_files.opening(name, flags)

    def read(self, path: str) -> None:
        if not steady(path):
            mode = self.recorder.facts.answer(("mode", path))
            if mode < 0 or stamps.is_regular(mode):
                content = self.depend("content", path)
                if type(content) is not tuple or has_hash(content):
                    return
        stamp = self.stamp(path)
        if type(stamp) is tuple and not stamps.is_regular(stamp[4]) and not stamps.is_directory(stamp[4]):
            self.recorder.end_before(Reads(path))

    def list(self, frame: FrameType | None, path: Any) -> None:
        if not by_importlib(frame) and (name := self.path("." if path is None else path)) is not None:
            if steady(name):
                self.stamp(name)
            else:
                self.depend("listing", name)

    def change(self, path: str, verb: str, if_exists: bool | None = None) -> None:
        """Ends recording, unless the change is sure to fail.

        It fails without the right to write. if_exists says that it succeeds only if the file exists (True)
        or only if it does not (False).
        """
        self.check_failure()
        mode = self.depend("link_mode", path)
        if mode is None:
            return
        exists = mode >= 0
        if if_exists is not None and if_exists != exists:
            return
        if not exists or if_exists is not None:
            place = os.path.dirname(path.rstrip("/")) or "."
        else:
            place = path if stamps.is_regular(mode) else ""
        if not place or self.depend("access", place, (place, os.W_OK)):
            self.recorder.end_before(Other(f"{verb} {path!r}"))
        else:
            self.failing = path, self.recorder.facts.answer(("link_status", path))

    def check_failure(self) -> None:
        """Checks that the last change did fail: a grant or a capability can allow what the rights do not."""
        failing, self.failing = self.failing, None
        if failing and self.recorder.facts.answer(("link_status", failing[0])) != failing[1]:
            self.recorder.end(Other(f"changes {failing[0]!r}"))

    def unchanged(self) -> bool:
        """Tells whether the files that were read since the last check still are as they were noted."""
        recorder = self.recorder
        unchecked = [each for each in recorder.new_facts.items() if each[0] not in self.checked]
        self.checked = set(recorder.new_facts)
        for question, answer in unchecked:
            kind = question[0]
            is_of_bytes = kind == "content" or kind == "bytecode" and type(answer) is bytes
            if (is_of_bytes or kind in ("listing", "modules")) and recorder.facts.answer(question) != answer:
                return False
        return True
