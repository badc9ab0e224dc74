"""What the interpreter's own start fixed: where modules are installed, and what .pth files did."""
from __future__ import annotations

import os
import sys

from host.interpreter.environment import ENVIRON, variables
from host.interpreter.paths import PATH, installed, standard
from host.system import elf, libc, memory
from host.system.wire import Message, texts


def forget_host_imports(cold_modules: set[str]) -> None:
    """Leaves in sys.modules only what a cold start has. cold_modules were there when the host began."""
    last = [name for name in sys.modules if name in cold_modules][-1]
    if sys.version_info >= (3, 13) and last == "linecache":
        cold_modules.remove("linecache")  # It was imported for the sake of -c.
        sys.modules["linecache"].cache.clear()
        if not hasattr(sys.modules["linecache"], "_register_code"):
            raise AttributeError("linecache has no _register_code")
    for name in [name for name in sys.modules if name not in cold_modules]:
        del sys.modules[name]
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

    def __init__(self, message: Message) -> None:
        given = variables(message)
        # The variables that the start set, with their values, or removed, with None.
        self.variables = {name: ENVIRON.get(name) for name, _ in ENVIRON.items() ^ given.items()}
        # What of the caller the start may have read: "dir", or "$" and the name of a variable.
        self.inputs = {"$" + os.fsdecode(name) for name in self.variables}
        self.files = {sys.executable, "/etc/localtime"}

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
                        self.note_startup_code(f"{entry}/{name}")
            else:
                for name in ("sitecustomize", "usercustomize"):
                    self.files |= {f"{entry}/{name}.py", f"{entry}/{name}"}
        for name, module in list(sys.modules.items()):
            path = getattr(module, "__file__", None)
            if path and (not standard(path) or name == "sitecustomize"):
                self.note_startup_code(path)
            elif path:
                self.files.add(path)

    def note_startup_code(self, path: str) -> None:
        """Notes code that ran before the host could watch. Any variable that it names may have been read."""
        self.files.add(path)
        try:
            with open(path, "rb") as file:
                text = os.fsdecode(file.read())
        except OSError:
            return
        words = text.replace("'", '"').split('"')
        if "environ" in text or "getenv" in text:
            self.inputs |= {"$" + word for word in words if word.isidentifier() and word != "_"}
        if "getcwd" in text or ".cwd(" in text:
            self.inputs.add("dir")
        if path.endswith(".pth"):
            # A directory that does not exist is left out of the path, until it does.
            lines = [line.rstrip() for line in text.splitlines() if not line.startswith(("#", "import"))]
            named = [os.path.join(os.path.dirname(path), line) for line in lines if line]
            self.files.update(entry for entry in named if not os.path.exists(entry))
