"""Turns what machine code asks of the C library into facts. What is not understood here ends recording."""
from __future__ import annotations

import os

from host.record.reasons import NativeCalls, Other
from host.record.recorder import Recorder
from host.system import descriptors, elf, libc, stamps
from host.system.journal import Entry
from host.watch import c_functions
from host.watch.caller import Caller
from host.watch.files import Files
from host.watch.loader import Loader
from host.watch.open_files import WRITING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from host.interpreter.hooks import Rule
    from host.record.facts import Kind
    from host.record.lessons import Boundary

    # Notes the facts that a call has read, and returns False if none can stand for it.
    Meaning = Callable[[Entry], bool]

_AT_FDCWD = -100 & 0xffffffff
_GRND_INSECURE = 4  # Rust seeds its hash tables so, and a worker's calls share their hash seeds anyway.
_RANDOM_DEVICES = (b"/dev/urandom", b"/dev/random")
_SIGCHLD = 17  # A snapshot sets a handler of its own for this.
_SC_OPEN_MAX, _SC_AVPHYS_PAGES = 4, 86
_AT_RANDOM = 25
_MADV_DONTFORK, _MADV_WIPEONFORK = 10, 18
_HARMLESS_FCNTL = (1, 2, 3)  # F_GETFD, F_SETFD, F_GETFL


def _number(entry: Entry, index: int) -> int:
    """Returns an argument of the type int, whose register may have anything in its upper half."""
    return entry.arguments[index] & 0xffffffff


class Native:
    def __init__(self, recorder: Recorder, files: Files, caller: Caller) -> None:
        self.recorder, self.files, self.caller = recorder, files, caller
        recorder.checks.append(self.read_journal)  # It comes before the loader's, which it tells of dlopen.
        self.loader = Loader(recorder, files)
        self.opened_random = False
        self.first_thread: Boundary | None = None  # the last boundary before machine code started a thread
        self.meanings: dict[str, Meaning] = {}
        self.learn_meanings()

    def learn_meanings(self) -> None:
        def mean(names: list[str], meaning: Meaning) -> None:
            self.meanings.update(dict.fromkeys(names, meaning))

        mean(c_functions.VARIABLES, lambda entry: self.note("variable", entry.text))
        mean(c_functions.SETTERS, self.set_variable)
        mean(c_functions.DIRECTORY, lambda _: self.note("directory"))
        mean(c_functions.OPENS, lambda entry: self.open(entry, _number(entry, 1)))
        mean(c_functions.OPENS_AT, lambda e: self.is_by_path(e) and self.open(e, _number(e, 2)))
        mean(c_functions.STREAM_OPENS, self.open_stream)
        mean(c_functions.LOOKS, self.look)
        mean(c_functions.LOOKS_AT, lambda entry: self.is_by_path(entry) and self.look(entry))
        mean(c_functions.RESOLVES, self.resolve)
        mean(c_functions.STATUSES + c_functions.OLD_STATUSES, lambda entry: self.look(entry, "status"))
        mean(c_functions.STATUSES_AT, self.status_at)
        mean(c_functions.READS, lambda entry: self.is_own(_number(entry, 0)) and not self.opened_random)
        mean(c_functions.DESCRIPTORS, lambda entry: self.is_own(_number(entry, 0)))
        mean(["__fxstat", "__fxstat64"], lambda entry: self.is_own(_number(entry, 1)))
        mean(["fcntl", "fcntl64"], lambda e: self.is_own(_number(e, 0)) and _number(e, 1) in _HARMLESS_FCNTL)
        mean(c_functions.STREAMS, self.use_stream)
        mean(["isatty", "tcgetattr", "ioctl"], self.ask_terminal)
        mean(["uname", "gethostname"], lambda _: self.note("system"))
        mean(["getrlimit", "getrlimit64"], lambda _: self.note("open_files"))
        mean(["sysconf", "__sysconf"], self.sysconf)
        mean(["getauxval", "__getauxval"], lambda entry: entry.arguments[0] != _AT_RANDOM)
        mean(["madvise"], lambda entry: _number(entry, 2) not in (_MADV_DONTFORK, _MADV_WIPEONFORK))
        mean(["sigaction", "signal"], lambda entry: _number(entry, 0) != _SIGCHLD)
        mean(["sigprocmask", "pthread_sigmask"], lambda _: True)
        mean(["getrandom"], lambda entry: bool(_number(entry, 2) & _GRND_INSECURE) or not entry.arguments[1])
        mean(["syscall"], self.system_call)
        mean(["pthread_create"], self.start_thread)
        mean(["dlopen"], self.load)

    def read_journal(self, *harmless: str) -> None:
        journal = self.loader.journal
        if journal is None:
            return
        if place := journal.raw_calls.place():
            self.recorder.end_after(NativeCalls("the kernel directly", elf.containing(place)))
        if not self.recorder.active:
            return
        for entry in journal.read():
            meaning = self.meanings.get(entry.function)
            if entry.function not in harmless and not (meaning and meaning(entry)):
                self.end_unless_excused(entry)
            if not self.recorder.active:
                return
        if journal.raw_calls.has_lapsed():
            self.recorder.end_after(Other("has machine code that blocks or handles SIGSYS"))

    def watch_raw_calls(self, wanted: bool) -> None:
        """The watch must pause while the host blocks signals, and does not outlast a fork."""
        journal = self.loader.journal
        if journal and wanted and self.recorder.active:
            journal.raw_calls.watch()
        elif journal:
            journal.raw_calls.pause()

    def end_unless_excused(self, entry: Entry) -> None:
        reason = NativeCalls(entry.function, elf.containing(entry.caller))
        if not self.loader.is_interpreters(reason.library) and not self.recorder.excused(reason):
            self.recorder.end_after(reason)

    def begin_call(self) -> None:
        """Forgets what libraries have done for the host's sake, as it forked and repaired."""
        self.files.call_began = stamps.file_clock()
        if self.loader.journal is not None:
            self.loader.journal.rewind()

    def excusing(self, *harmless: str) -> Rule:
        """Returns the rule for a function in which calls of some C functions do no harm."""
        def notice(*_: object, **__: object) -> Callable[[object], None]:
            self.read_journal()
            return lambda _: self.read_journal(*harmless)

        return self.recorder.hooks.with_arguments(notice)

    # The meanings.

    def note(self, kind: Kind, about: object = None) -> bool:
        self.recorder.note((kind, about))
        return True

    def set_variable(self, entry: Entry) -> bool:
        name = entry.text.partition(b"=")[0]
        self.caller.put(name, *libc.getenv(name))
        return self.note("variable", name)  # The call may have left a value alone.

    def is_own(self, fd: int) -> bool:
        """Tells whether the program has opened a descriptor itself, so that its file has been noted."""
        return fd > 2 and fd not in self.files.open_files.inherited

    def is_by_path(self, entry: Entry) -> bool:
        return _number(entry, 0) == _AT_FDCWD or entry.text.startswith(b"/")

    def look(self, entry: Entry, kind: Kind = "stamp") -> bool:
        self.files.was_read(os.fsdecode(entry.text), kind)
        return True

    def resolve(self, entry: Entry) -> bool:
        if not entry.text.startswith(b"/"):
            self.note("directory")
        return self.look(entry)

    def status_at(self, entry: Entry) -> bool:
        if not entry.text:  # That stands for the descriptor.
            return self.is_own(_number(entry, 0))
        return self.is_by_path(entry) and self.look(entry, "status")

    def open(self, entry: Entry, flags: int) -> bool:
        if flags & WRITING:
            return False
        if entry.text in _RANDOM_DEVICES:
            self.opened_random = True
            return True
        return self.look(entry)

    def open_stream(self, entry: Entry) -> bool:
        only_reads = libc.string(entry.arguments[1]).rstrip(b"bceNmt") == b"r"
        return only_reads and entry.text != b"/proc/self/status" and self.look(entry)

    def use_stream(self, entry: Entry) -> bool:
        standard = [libc.word(libc.address(name)) for name in ("stdin", "stdout", "stderr")]
        return not any(argument in standard for argument in entry.arguments)

    def ask_terminal(self, entry: Entry) -> bool:
        fd = _number(entry, 0)
        stream = self.files.open_files.stream_of(fd) if fd <= 2 else None
        if stream is not None:
            self.note("stream", stream)
        elif fd > 2 and not self.is_own(fd):
            return False
        if entry.function == "ioctl" and _number(entry, 1) != descriptors.TIOCGWINSZ:
            return False
        if stream is not None and entry.function != "isatty":
            self.note("size" if entry.function == "ioctl" else "modes", stream)
        return True

    def sysconf(self, entry: Entry) -> bool:
        if _number(entry, 0) == _SC_OPEN_MAX:
            self.note("open_files")
        return _number(entry, 0) != _SC_AVPHYS_PAGES

    def system_call(self, entry: Entry) -> bool:
        if _number(entry, 0) == c_functions.GETRANDOM_SYSTEM_CALL[libc.MACHINE]:
            entry.function = "getrandom"
            return bool(_number(entry, 3) & _GRND_INSECURE) or not entry.arguments[2]
        return _number(entry, 0) in c_functions.HARMLESS_SYSTEM_CALLS[libc.MACHINE]

    def start_thread(self, _: Entry) -> bool:
        """No snapshot is taken while the thread runs, and its calls are in the journal too."""
        self.first_thread = self.first_thread or self.recorder.last_boundary
        return True

    def load(self, entry: Entry) -> bool:
        if entry.text:
            self.loader.requested.append(os.fsdecode(entry.text))
        return True
