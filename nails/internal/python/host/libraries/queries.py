"""Commands that libraries run while they are imported, and that only describe the machine.

Such a command does not end recording. What it prints is taken to follow from the system's name, the
environment, its program's file and the files that its entry names.
"""
from __future__ import annotations

import os

from host.interpreter.paths import steady
from host.record.reasons import Other
from host.record.recorder import Recorder
from host.watch.files import Files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any

_PIPE, _STDOUT, _DEVNULL = -1, -2, -3  # as in the module subprocess
# By program: what its arguments may begin with, and the files that it reads.
_QUERIES = {
    "uname": (("-",), ()),
    "ldconfig": (("-p",), ("/etc/ld.so.cache",)),
    "file": (("-b", "/"), ("/etc/magic",)),
    "lsb_release": (("-",), ("/etc/os-release", "/usr/lib/os-release", "/etc/lsb-release")),
    "dpkg-architecture": (("-q",), ("/var/lib/dpkg/status",)),
    "git": (("version", "--version"), ()),
}
# For these, the same words in another order would do something else.
_WHOLE_QUERIES = (("uv", "self", "version", "--output-format", "json"),)


class Queries:
    def __init__(self, recorder: Recorder, files: Files) -> None:
        self.recorder, self.files = recorder, files
        self.allowed: list[Any] = []  # the Popen objects
        recorder.before_snapshot.append(self.check)

    def excuses(self, frames: list[FrameType]) -> bool:
        """Tells whether the subprocess module is at work for such a command."""
        for frame in frames[:6]:
            if frame.f_globals.get("__name__") != "subprocess":
                continue
            names = frame.f_locals
            if any(names.get("self") is process for process in self.allowed):
                return True
            if frame.f_code.co_name == "__init__" and "preexec_fn" in names:
                captured = names["stdout"] == _PIPE and names["stderr"] in (_PIPE, _STDOUT, _DEVNULL)
                plain = not any(map(names.get, ("shell", "preexec_fn", "executable", "pass_fds")))
                if captured and plain and self.note(names["args"], names["env"]):
                    self.allowed.append(names["self"])
                    return True
        return False

    def note(self, words: Any, environment: Any) -> bool:
        """Notes the facts that a command's output follows from, or returns False if it is no query."""
        if type(words) not in (list, tuple) or len(words) < 2 or set(map(type, words)) != {str}:
            return False
        program = os.path.basename(words[0])
        beginnings, files = _QUERIES.get(program, ((), ()))
        is_whole = (program, *words[1:]) in _WHOLE_QUERIES
        if not is_whole and not all(word.startswith(beginnings) for word in words[1:]):
            return False
        self.recorder.depend("system")
        if environment is None and words[0] != "uname":
            self.recorder.depend("environment", varies=True)
        self.recorder.depend("variable", b"PATH")
        folders = (os.environ if environment is None else environment).get("PATH", os.defpath)
        candidates = [os.path.join(folder, words[0]) for folder in os.fsdecode(folders).split(":")]
        found = next((path for path in candidates if os.access(path, os.X_OK)), None)
        if found is not None and not steady(found) and not found.startswith("/sbin/"):
            return False  # It may be a wrapper of the user's.
        for path in (*candidates, *files, *(word for word in words[1:] if word.startswith("/"))):
            self.files.stamp(path)
        return True

    def check(self) -> None:
        # A command that could not be started has no process id.
        if any(each.returncode is None and getattr(each, "_child_created", True) for each in self.allowed):
            self.recorder.end_after(Other("has a child process"))
        self.allowed.clear()
