"""Watches what a recorded program asks of its caller's standard streams, and keeps what it prints.

A call whose stream is full, closed or read-only resumes from before the write, and so fails where it would.
"""
from __future__ import annotations

import _io  # type: ignore[import]
import os
import posix

from host.interpreter import streams
from host.record.reasons import Other
from host.record.recorder import Recorder
from host.watch.open_files import OpenFiles

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable

    from host.record.facts import Kind

_MOST_OUTPUT = 1 << 16
_EXIT_UNFLUSHED = 120  # as the interpreter exits when it cannot flush its output
_WRAPPING = ("TextIOWrapper", "open", "fdopen")


class StandardStreams:
    def __init__(self, recorder: Recorder, open_files: OpenFiles) -> None:
        self.recorder, self.open_files = recorder, open_files
        self.output: list[tuple[int, bytes]] = []  # what the program has printed, and to which stream
        self.printed = 0
        self.writing = False  # is set during a write, and stays set if the write fails or is cut short

        hooks = recorder.hooks
        notices: dict[str, Callable[..., Any]] = {
            "write": self.write, "read": open_files.use, "lseek": open_files.use,
            "isatty": lambda frame, fd: self.ask("stream", frame, fd),
            "get_blocking": lambda frame, fd: self.ask("blocking", frame, fd),
            "get_terminal_size": lambda frame, fd=1: self.ask("size", frame, fd),
        }
        for name, notice in notices.items():
            hooks.function(getattr(posix, name), hooks.with_arguments(notice))
        for name in ("read", "readall", "readinto", "seek", "truncate"):
            hooks.method(_io.FileIO, name, self.raw_rule(open_files.use))
        hooks.method(_io.FileIO, "tell", self.raw_rule(self.tell))
        hooks.method(_io.FileIO, "write", self.raw_rule(self.write))
        hooks.method(_io.FileIO, "close", self.closing)
        recorder.before_snapshot.append(self.check_output)

    def raw_rule(self, notice: Callable[..., Any]) -> Callable[[Any], Any]:
        """Returns what chooses the rule for a method of a raw file. One for a file on disk needs none."""
        def choose(raw: Any) -> Any:
            if raw.closed or (fd := raw.fileno()) > 2 and self.open_files.stream_of(fd) is None:
                return None
            return self.recorder.hooks.with_arguments(lambda frame, *args: notice(frame, fd, *args))

        return choose

    def closing(self, raw: Any) -> Any:
        """An object that does not own its descriptor only counts if a call that resumes would renew it."""
        counts = not raw.closed and (raw.closefd or raw.fileno() <= 2)
        return self.raw_rule(self.open_files.close)(raw) if counts else None

    def ask(self, kind: Kind, frame: FrameType | None, fd: int) -> None:
        if (stream := self.open_files.stream_of(fd)) is None:
            self.open_files.use(frame, fd)
        else:
            self.recorder.depend(kind, stream)

    def tell(self, frame: FrameType, fd: int) -> None:
        """A new wrapper of stdout or stderr asks this, only to learn whether the stream is at its start."""
        names, stream = frame.f_code.co_names, self.open_files.stream_of(fd)
        if self.output:
            self.open_files.use(frame, fd)
        elif stream and "tell" not in names and any(name in names for name in _WRAPPING):
            self.ask("at_start", frame, fd)
        else:
            self.ask("offset", frame, fd)

    def write(self, frame: FrameType, fd: int, data: Any) -> Callable[[Any], None] | None:
        """Keeps what the program prints, which a call that resumes prints again."""
        def keep(written: Any) -> None:
            self.writing = written != len(text)
            self.output.append((stream, text))
            self.printed += len(text)

        stream = self.open_files.stream_of(fd) or 0
        if not stream:
            self.open_files.use(frame, fd)
            return None
        self.check_output()
        if not self.recorder.imports.stack:
            self.recorder.consider_snapshot(last=True)
        # A caller for whom the write would fail gets to make it itself.
        self.recorder.depend("writable", stream)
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
        for stream, text in self.output:
            try:
                while text:
                    text = text[os.write(self.open_files.streams[stream], text):]
            except BrokenPipeError:
                pass  # The reader was there when the call began. It might as well have left after the write.
            except OSError as error:
                streams.say(f"nailgun: cannot print what the program printed as it started: {error}\n")
                os._exit(_EXIT_UNFLUSHED)
