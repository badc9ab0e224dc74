"""What the interpreter's own start fixed: where modules are installed, and what .pth files did."""
from __future__ import annotations

import os
import sys

from host.interpreter.environment import ENVIRON, variables
from host.interpreter.paths import PATH, installed
from host.system import elf, libc, memory
from host.system.wire import Message, texts


def forget_finders() -> None:
    """Drops the finders that have listed a directory which users edit."""
    for entry in [entry for entry in sys.path_importer_cache if not installed(entry)]:
        del sys.path_importer_cache[entry]


def first_path(message: Message) -> list[str]:
    """Returns what the interpreter would put in front of sys.path."""
    if sys.flags.isolated or getattr(sys.flags, "safe_path", False):
        return []
    if "module" in message:
        return [os.getcwd()]
    if "command" in message:
        return [""]
    return [os.path.dirname(os.path.realpath(texts(message, "argv")[0]))]


class Startup:
    """The files and inputs that the start depended on, and the variables that it changed."""

    def __init__(self, message: Message, files: set[str], inputs: set[str]) -> None:
        """files and inputs are those that .pth files and sitecustomize have read."""
        given = variables(message)
        # The variables that the start set, with their values, or removed, with None.
        self.variables = {name: ENVIRON.get(name) for name, _ in ENVIRON.items() ^ given.items()}
        # What of the caller the start may have read: "dir", or "$" and the name of a variable.
        self.inputs = inputs | {"$" + os.fsdecode(name) for name in self.variables}
        self.files = files | {sys.executable, "/etc/localtime"}

    def environment(self, message: Message) -> dict[bytes, bytes]:
        """Returns what a cold start would have made of a caller's environment."""
        merged: dict[bytes, bytes | None] = dict(variables(message))
        merged.update(self.variables)
        return {name: value for name, value in merged.items() if value is not None}

    def survey(self) -> None:
        """Completes the files and inputs. It runs in the dispatcher while the root snapshot gets ready."""
        here = os.path.dirname(sys.executable)
        self.files |= {here + "/pyvenv.cfg", os.path.dirname(here) + "/pyvenv.cfg"} | memory.libraries()
        # The loader remembers a directory that was missing, and a new library there could shadow another.
        for folder in filter(None, os.environ.get("LD_LIBRARY_PATH", "").split(":")):
            names = [library.name for library in elf.loaded() if library.path] if libc.has_glibc() else []
            self.files.update([f"{folder}/{name}" for name in names] if os.path.isdir(folder) else [folder])
        site = sys.modules["site"]
        self.files.update(site.getsitepackages(), [site.getusersitepackages()])
        for entry in PATH:
            if installed(entry) and os.path.isdir(entry):
                self.files.add(entry)
                for name in os.listdir(entry):
                    if name.endswith(".pth"):
                        self.note_absent_entries(f"{entry}/{name}")
            else:
                for name in ("sitecustomize", "usercustomize"):
                    self.files |= {f"{entry}/{name}.py", f"{entry}/{name}"}
        for module in list(sys.modules.values()):
            if path := getattr(module, "__file__", None):
                self.files.add(path)

    def note_absent_entries(self, path: str) -> None:
        """A directory that a .pth file names is left out of sys.path until it exists."""
        try:
            with open(path, "rb") as file:
                text = os.fsdecode(file.read())
        except OSError:
            return
        lines = [line.rstrip() for line in text.splitlines() if not line.startswith(("#", "import"))]
        named = [os.path.join(os.path.dirname(path), line) for line in lines if line]
        self.files.update(entry for entry in named if not os.path.exists(entry))
