"""The first code that a worker runs: it gets the host's modules from the server, and starts them.

The server sends this file's text on stdin, and then a frame with the modules as an earlier worker compiled
them. An empty answer accepts those. After any other answer it sends the sources, and gets them back compiled.
A last empty frame says that the interpreter has started.
"""
import builtins
import marshal
import posix
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from types import ModuleType

# A program may replace the functions of these modules, as gevent does, so the host gets copies of them.
COPIED = ("os", "posix", "time", "select", "marshal", "gc", "atexit", "_signal", "_socket", "_thread")


def read_exactly(size: int) -> bytes:
    data = b""
    while len(data) < size:
        more = posix.read(0, size - len(data))
        if not more:
            sys.exit(1)
        data += more
    return data


def read_frame() -> bytes:
    return read_exactly(int.from_bytes(read_exactly(4), "big"))


def write_frame(body: bytes) -> None:
    unsent = len(body).to_bytes(4, "big") + body
    while unsent:
        unsent = unsent[posix.write(0, unsent):]


def compile_modules(sources: "dict[str, str]") -> "dict[str, bytes]":
    """Turns texts by path, such as host/call/call.py, into marshalled code by the name of the module."""
    compiled = {}
    for path, text in sources.items():
        name = path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        # A warning's stack level skips frames whose file name has the words "importlib" and "_bootstrap".
        code = compile(text, f"<nailgun importlib_bootstrap {path}>", "exec", optimize=2)
        compiled[name] = marshal.dumps(code)
    return compiled


def fetch_modules() -> "dict[str, bytes]":
    """Returns the host's compiled modules. The server's copy is of use only if this release made it."""
    cached, release = read_frame(), sys.version.encode() + b"\0"
    if cached.startswith(release):
        write_frame(b"")
        return dict(marshal.loads(cached[len(release):]))
    write_frame(b"sources")
    parts = read_frame().decode().split("\0")
    compiled = compile_modules(dict(zip(parts[::2], parts[1::2])))
    write_frame(release + marshal.dumps(compiled))
    return compiled


class Importer:
    """Serves the host's import statements, so that its modules are never in sys.modules."""

    def __init__(self, compiled: "dict[str, bytes]") -> None:
        self.compiled = compiled
        self.modules: dict[str, ModuleType] = {}
        self.builtins = {**vars(builtins), "__import__": self.import_statement}

    def load(self, name: str) -> "ModuleType":
        """Returns a module of the host, which is run when it is first asked for."""
        if name not in self.modules:
            module = self.modules[name] = type(sys)("nailgun." + name)
            vars(module)["__builtins__"] = self.builtins
            exec(marshal.loads(self.compiled.pop(name)), vars(module))
            package, _, attribute = name.rpartition(".")
            if package:
                setattr(self.load(package), attribute, module)
        return self.modules[name]

    def import_statement(self, name: str, global_names: "Any" = None, local_names: "Any" = None,
                         wanted: "Any" = (), level: int = 0) -> "ModuleType":
        """Stands for __import__. The host's own modules are always imported as "from host... import"."""
        if name.partition(".")[0] == "host":
            for attribute in wanted:
                if f"{name}.{attribute}" in self.compiled:
                    self.load(f"{name}.{attribute}")
            return self.load(name)
        if global_names is None:  # The host calls __import__ itself where it imports for the program.
            return __import__(name)
        if name not in self.modules:
            module = self.modules[name] = __import__(name, global_names, local_names, wanted, level)
            if name in COPIED:
                self.modules[name] = type(sys)(name)
                vars(self.modules[name]).update(vars(module))
        return self.modules[name]


def forget_modules(kept: "set[str]") -> None:
    for name in [name for name in sys.modules if name not in kept]:
        del sys.modules[name]


def start() -> None:
    """The program must find in sys.modules only what a cold start has."""
    if sys.version_info >= (3, 13):
        linecache = sys.modules.pop("linecache")  # It was imported for the sake of -c.
        if not hasattr(linecache, "_register_code"):
            raise AttributeError("linecache has no _register_code")
    __import__("os")  # site begins so.
    cold_modules, importer = set(sys.modules), Importer(fetch_modules())
    watch = importer.load("host.watch.start").Start(ended=lambda: write_frame(b""))
    forget_modules(cold_modules)
    watch.run()
    cold_modules = set(sys.modules)
    importer.load("host.worker").run(watch, lambda: forget_modules(cold_modules))


def main() -> None:
    if not (sys.flags.isolated or getattr(sys.flags, "safe_path", False)):
        del sys.path[0]  # The caller's directory must not supply the host's imports.
    try:
        start()
    except Exception as error:
        if isinstance(error, ImportError) and error.name == "_ctypes":
            sys.exit("it was built without ctypes")
        # The host uses private names of CPython's, and looks all of them up before it takes a call.
        sys.exit(f"this release is not as the worker expects: {error!r}")


if __name__ == "nailgun.boot":
    main()
