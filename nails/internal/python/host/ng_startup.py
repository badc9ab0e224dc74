"""What the interpreter's own start fixed: where modules are installed, and what .pth files did."""
from __future__ import annotations

import os
import sys

import ng_native
from ng_caller import ENVIRON, variables
from ng_wire import Message

# The path without the directory of the script, which differs between calls.
PATH = sys.path[:]
_PACKAGES = ("site-packages", "dist-packages")
_STANDARD = (os.path.dirname(os.__file__) + "/", *(p + "/" for p in PATH if p.endswith("/lib-dynload")))
_INSTALLED = _STANDARD + tuple(p + "/" for p in PATH if os.path.basename(p) in _PACKAGES)


def installed(path: str) -> bool:
    """Tells a path in the standard library or in site-packages from one of the user's project."""
    return (path + "/").startswith(_INSTALLED) and "/../" not in path


def standard(origin: str | None) -> bool:
    if origin is None:
        return False
    return origin in ("built-in", "frozen") or (
        origin.startswith(_STANDARD) and not any(f"/{name}/" in origin for name in _PACKAGES))


def forget_host_imports(before: set[str]) -> None:
    """Leaves only the modules of a cold start. Those in before were there when the host began."""
    if sys.version_info >= (3, 13) and [name for name in sys.modules if name in before][-1] == "linecache":
        before.remove("linecache")  # It was imported for the sake of -c.
        sys.modules["linecache"].cache.clear()
        if not hasattr(sys.modules["linecache"], "_register_code"):
            raise AttributeError("linecache has no _register_code")
    for name in [name for name in sys.modules if name not in before]:
        del sys.modules[name]
    for entry in [entry for entry in sys.path_importer_cache if not installed(entry)]:
        del sys.path_importer_cache[entry]


class Startup:
    """The files and inputs that the start depended on, and the variables that it changed."""

    def __init__(self, message: Message) -> None:
        given = variables(message)
        self.variables = {name: ENVIRON.get(name) for name, _ in ENVIRON.items() ^ given.items()}
        self.inputs = {"$" + os.fsdecode(name) for name in self.variables}
        self.files = {sys.executable, "/etc/localtime"}

    def environment(self, message: Message) -> dict[bytes, bytes]:
        """Returns what a cold start would have made of a caller's environment."""
        merged: dict[bytes, bytes | None] = dict(variables(message))
        merged.update(self.variables)
        return {name: value for name, value in merged.items() if value is not None}

    def survey(self) -> None:
        """Completes the files and inputs, which only a worker that is kept needs."""
        here = os.path.dirname(sys.executable)
        self.files |= {here + "/pyvenv.cfg", os.path.dirname(here) + "/pyvenv.cfg"} | ng_native.libraries()
        site = sys.modules["site"]
        self.files.update(site.getsitepackages(), [site.getusersitepackages()])
        for entry in PATH:
            if installed(entry) and os.path.isdir(entry):
                self.files.add(entry)
                for name in os.listdir(entry):
                    if name.endswith(".pth"):
                        self.read_hook(f"{entry}/{name}")
            else:
                for name in ("sitecustomize", "usercustomize"):
                    self.files |= {f"{entry}/{name}.py", f"{entry}/{name}"}
        for name, module in list(sys.modules.items()):
            path = getattr(module, "__file__", None)
            if path and (not standard(path) or name == "sitecustomize"):
                self.read_hook(path)
            elif path:
                self.files.add(path)

    def read_hook(self, path: str) -> None:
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
