"""Turns what machine code asks of the C library into facts, or ends recording because of it."""
from __future__ import annotations

import os

from host.interpreter import paths
from host.record.reasons import NativeCalls, Other, ReadsJustChanged
from host.record.recorder import Recorder
from host.system import descriptors, libc, memory, stamps
from host.system.journal import FIRST, SECOND, Journal
from host.watch.caller import Caller
from host.watch.files import Files
from host.watch.open_files import WRITING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from host.interpreter.hooks import Rule
    from host.record.lessons import Boundary

# The functions that the journal shows, by what they mean for a recording.
_VARIABLES = "getenv secure_getenv __secure_getenv".split()
_SETTERS = "setenv unsetenv putenv".split()
_DIRECTORY = "getcwd get_current_dir_name getwd __getcwd_chk".split()
_OPENS = "open open64 __open_2 __open64_2".split()
_STREAM_OPENS = "fopen fopen64".split()
_LOOKS = "stat stat64 lstat lstat64 access eaccess opendir scandir scandir64 readlink".split()
_RESOLVES = "realpath __realpath_chk canonicalize_file_name".split()
_OPENS_AT = "openat openat64 __openat_2 __openat64_2".split()
_LOOKS_AT = "fstatat fstatat64 statx faccessat readlinkat".split()
_OLD_LOOKS = "__xstat __xstat64 __lxstat __lxstat64".split()
_DESCRIPTORS = "read __read_chk write writev isatty ioctl tcgetattr tcsetattr dup dup2 lseek lseek64".split()
_ENDINGS = """time gettimeofday clock times getrusage timespec_get getpid getppid getentropy
    arc4random arc4random_buf arc4random_uniform printf vprintf __printf_chk __vprintf_chk fprintf vfprintf
    __fprintf_chk __vfprintf_chk dprintf puts fputs putchar putc fputc fwrite perror syslog getchar scanf
    __isoc99_scanf fork vfork daemon system popen posix_spawn posix_spawnp execv execve execvp socket connect
    creat creat64 freopen freopen64 mkdir mkdirat mkstemp mkstemp64 mkostemp mkdtemp tmpfile tmpfile64 mkfifo
    unlink unlinkat remove rmdir rename renameat link symlink chmod chown truncate utime utimes shm_open
    sem_open clearenv chdir fchdir umask setrlimit setrlimit64 nice setpriority kill alarm
    setitimer timer_create getpwuid getpwuid_r getpwnam getpwnam_r getlogin getaddrinfo gethostbyname
    shmget glob getpgrp getpgid getsid setsid setpgid ttyname ttyname_r statfs statvfs getloadavg getifaddrs
    sched_setaffinity inotify_init inotify_init1 inotify_add_watch inotify_rm_watch msgget semget""".split()
_FUNCTIONS = {
    **dict.fromkeys(_VARIABLES + _SETTERS + _OPENS + _STREAM_OPENS + _LOOKS + _RESOLVES, FIRST),
    **dict.fromkeys(_OPENS_AT + _LOOKS_AT + _OLD_LOOKS, SECOND),
    **dict.fromkeys(_DIRECTORY + _DESCRIPTORS + _ENDINGS, 0),
    **dict.fromkeys(("pthread_create", "getrandom", "syscall", "uname", "gethostname", "clock_gettime"), 0),
}
_PURE = "malloc calloc realloc free memcpy memmove memset strlen strerror gnu_get_libc_version".split()
_AT_FDCWD = -100 & 0xffffffff
_GRND_INSECURE = 4
_MONOTONIC_CLOCKS = (1, 4, 6, 7)
# futex, gettid, membarrier, arch_prctl, get_mempolicy, mbind, getcpu and sched_getaffinity
_HARMLESS_CALLS = (202, 186, 324, 158, 239, 237, 309, 204)


class Native:
    def __init__(self, recorder: Recorder, files: Files, caller: Caller) -> None:
        self.recorder, self.files, self.caller = recorder, files, caller
        self.journal: Journal | None = None
        self.tried = False  # to open the journal, which is done when the first library is loaded
        self.libraries: set[str] = set()  # those that are facts, or were loaded before the program began
        self.opened_random = False
        self.loaded = False  # a library has been loaded since the last snapshot
        self.first_thread: Boundary | None = None  # the last boundary before machine code started a thread
        self.call_began = 0  # by the clock that stamps files
        recorder.before_snapshot.append(self.note_libraries)

    def loading(self, path: str | None) -> None:
        """Is called before a library is loaded."""
        recorder, self.loaded = self.recorder, True
        if not self.tried:
            self.tried, self.libraries = True, self.list_libraries()
            try:
                self.journal = Journal(_FUNCTIONS)
            except OSError:
                pass
            else:
                recorder.checks.append(self.read_journal)
                recorder.hooks.undo.append(self.journal.close)
        if path and "/" in path:
            self.files.stamp(path)
        if self.journal is None and path and (not paths.standard(path) or "/_ssl." in path):
            recorder.depend("environment", varies=True)
            recorder.depend("directory", varies=True)

    def looking_up(self, name: object) -> None:
        """Is called before ctypes looks for a function. Only a journal shows what a library then does."""
        name = str(name)
        if name.startswith(("Py", "_Py")) or name in _PURE:
            return
        if self.journal is None or name not in _FUNCTIONS and libc.exports(name):
            self.recorder.end_before(Other(f"calls {name} through ctypes"))

    @staticmethod
    def list_libraries() -> set[str]:
        if libc.has_glibc():  # Its names still have their links, which an upgrade may change.
            return {os.fsdecode(path) for path, _, _ in libc.loaded_objects() if b"/" in path}
        return memory.libraries()

    def note_libraries(self) -> None:
        if self.loaded:
            self.loaded = False
            for path in self.list_libraries() - self.libraries | {"/etc/ld.so.cache"}:
                self.libraries.add(path)
                self.was_read(path)

    def was_read(self, path: str, resolves: bool = False) -> None:
        """Notes a file that machine code has read. resolves says that it has made the path absolute."""
        recorder = self.recorder
        if resolves and not path.startswith("/"):
            recorder.note(("directory", None))
        if path.startswith(("/sys/devices/system/", "/proc/cpuinfo", "/proc/sys/", "/sys/kernel/mm/")):
            return  # These describe the machine.
        if path.startswith(("/proc/", "/sys/", "/dev/")) and path != os.devnull:
            recorder.end_after(Other(f"has machine code that reads {path!r}"))
        elif ("stamp", path) not in recorder.noted:
            recorder.note(("stamp", path))
            stamp = recorder.noted.get(("stamp", path))
            if type(stamp) is tuple and not stamps.settled(stamp[0], self.call_began):
                recorder.end_after(ReadsJustChanged(path))

    def read_journal(self, *harmless: str) -> None:
        if self.journal is not None and self.journal.has_news():
            for name, arguments, text in self.journal.read():
                known = name in harmless or self.understand(name, arguments, text)
                if not known and not self.recorder.excused(NativeCalls(name)):
                    self.recorder.end_after(NativeCalls(name))
                if not self.recorder.active:
                    return

    def begin_call(self) -> None:
        """Forgets what libraries have done for the host's sake, as it forked and repaired."""
        self.call_began = stamps.file_clock()
        if self.journal is not None:
            self.journal.rewind()

    def excusing(self, *harmless: str) -> Rule:
        """Returns the rule for a function in which calls of some C functions do no harm."""
        def notice(*_: object, **__: object) -> Callable[[object], None]:
            self.read_journal()
            return lambda _: self.read_journal(*harmless)

        return self.recorder.hooks.with_arguments(notice)

    def understand(self, name: str, arguments: tuple[int, ...], text: bytes) -> bool:
        """Notes the fact that a call read, and returns False if none can stand for it."""
        recorder, path = self.recorder, os.fsdecode(text)
        first, second, third = (each & 0xffffffff for each in arguments)
        if name in _VARIABLES:
            recorder.note(("variable", text))
        elif name in _SETTERS:
            variable = text.partition(b"=")[0]
            recorder.note(("variable", variable))  # The call may have left a value alone.
            self.caller.put(variable, *libc.getenv(variable))
        elif name == "clock_gettime":
            return first in _MONOTONIC_CLOCKS  # To the library, a snapshot is a process that was stopped.
        elif name in _DIRECTORY:
            recorder.note(("directory", None))
        elif name in ("uname", "gethostname"):
            recorder.note(("system", None))
        elif name == "pthread_create":
            self.first_thread = self.first_thread or recorder.last_boundary
        elif name == "getrandom":
            return bool(third & _GRND_INSECURE)  # Rust seeds its hash tables so.
        elif name == "syscall":
            return first in _HARMLESS_CALLS
        elif name in ("isatty", "tcgetattr", "ioctl") and first <= 2:
            recorder.note(("stream", first))
            harmless = name != "ioctl" or second == descriptors.TIOCGWINSZ
            return name == "isatty" or harmless and not os.isatty(first)
        elif name in _DESCRIPTORS:
            if self.opened_random and "read" in name:
                return False
            return first > 2 and first not in self.files.open_files.inherited
        elif name in _ENDINGS or name in _OPENS and second & WRITING or name in _OPENS_AT and third & WRITING:
            return False
        elif name in _STREAM_OPENS and libc.string(arguments[1]).rstrip(b"bceNmt") != b"r":
            return False
        elif name in _OPENS_AT + _LOOKS_AT and first != _AT_FDCWD and not path.startswith("/"):
            return not path  # An empty one stands for the descriptor, whose file has been noted.
        elif name in _OPENS and path in ("/dev/urandom", "/dev/random"):
            self.opened_random = True
        else:
            self.was_read(path, name in _RESOLVES)
        return True
