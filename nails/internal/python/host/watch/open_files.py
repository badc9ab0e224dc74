"""Watches a recorded program's descriptors: its standard streams, and the files that it has opened."""
from __future__ import annotations

import _io  # type: ignore[import]
import os
import posix

from host.interpreter import streams
from host.record.reasons import Other
from host.record.recorder import Recorder
from host.system import descriptors, stamps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable

    from host.record.lessons import Boundary

WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
_MOST_OUTPUT = 1 << 16
_EXIT_UNFLUSHED = 120  # as the interpreter exits when it cannot flush its output


class OpenFiles:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        # By descriptor: the file that the program has opened, and the last boundary before it did.
        self.opened: dict[int, tuple[str, Boundary | None]] = {}
        # Those that were open at the last snapshot: descriptor, path, flags, offset, and if inheritable.
        self.kept: list[tuple[int, str, int, int, bool]] = []
        self.inherited: set[int] = set()  # the caller's descriptors
        self.output: list[tuple[int, bytes]] = []  # what the program has printed, and where
        self.printed = 0
        self.writing = False  # is set during a write, and stays set if the write fails or is cut short

        hooks = recorder.hooks
        notices: dict[str, Callable[..., Any]] = {
            "write": self.write, "isatty": self.isatty, "get_terminal_size": self.terminal_size,
            "read": self.use, "lseek": self.use, "close": self.use, "get_blocking": self.get_blocking,
        }
        for name, notice in notices.items():
            hooks.function(getattr(posix, name), hooks.with_arguments(notice))
        for name in ("read", "readall", "readinto", "seek", "truncate", "close"):
            hooks.method(_io.FileIO, name, self.raw_rule(self.use))
        hooks.method(_io.FileIO, "tell", self.raw_rule(self.tell))
        hooks.method(_io.FileIO, "write", self.raw_rule(self.write))
        recorder.before_snapshot.append(self.check_output)

    def opening(self, path: str) -> None:
        """Is called just before the program opens a file, which will get the lowest free descriptor."""
        fd = os.dup(2)
        os.close(fd)
        self.opened[fd] = path, self.recorder.last_boundary

    def use(self, _: FrameType, fd: int, *more: object) -> None:
        if fd not in self.opened:
            what = ("stdin", "stdout", "stderr")[fd] if fd < 3 else "a descriptor"
            self.recorder.end_before(Other("uses " + what))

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
            self.recorder.consider_snapshot(last=True)
        self.recorder.depend("writable", fd)  # A caller for whom it would fail gets to make the write itself.
        self.recorder.note(("script_path", None))  # A warning may name it.
        text = bytes(data)
        if self.printed + len(text) > _MOST_OUTPUT:
            self.recorder.end_before(Other("prints much"))
            return None
        self.writing = True
        return keep

    def check_output(self) -> None:
        if self.writing:
            self.recorder.end(Other("could not print"))

    def print_again(self) -> None:
        """Prints, in a call that resumes, what the program printed before the snapshot."""
        for fd, text in self.output:
            try:
                while text:
                    text = text[os.write(fd, text):]
            except BrokenPipeError:
                pass  # The reader was there when the call began. It might as well have left after the write.
            except OSError as error:
                streams.say(f"nailgun: cannot print what the program printed as it started: {error}\n")
                os._exit(_EXIT_UNFLUSHED)

    def raw_rule(self, notice: Callable[..., Any]) -> Callable[[Any], Any]:
        """Returns what chooses the rule for a method of a raw file. Only the standard streams need one."""
        def choose(raw: Any) -> Any:
            if raw.closed or (fd := raw.fileno()) > 2:
                return None
            return self.recorder.hooks.with_arguments(lambda frame, *args: notice(frame, fd, *args))

        return choose

    def keep_open(self, fds: set[int]) -> bool:
        """Notes how a call that resumes can open the program's files again, if it can."""
        self.kept = []
        for fd in fds:
            stat, flags = os.fstat(fd), descriptors.status_flags(fd)
            paths = [os.devnull, "/dev/urandom"]
            if stamps.is_regular(stat.st_mode) and not flags & WRITING and fd in self.opened:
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
