"""Loads the rest of the host from the server, compiled if the server has that, and runs it.

The server sends a frame with what an earlier worker compiled, and an empty answer accepts that.
After any other it sends the sources, and gets them back compiled.
"""
import builtins
import marshal
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def read(size: int) -> bytes:
    data = b""
    while len(data) < size:
        data += os.read(0, size - len(data)) or sys.exit(1)
    return data


def frame() -> bytes:
    return read(int.from_bytes(read(4), "big"))


def framed(body: bytes) -> bytes:
    return len(body).to_bytes(4, "big") + body


def answer(body: bytes) -> None:
    unsent = framed(body)
    while unsent:
        unsent = unsent[os.write(0, unsent):]


def import_copy(name: str, *args: "Any") -> object:
    """Gives the host its own copy of a module whose functions a program may replace, as gevent does."""
    module = __import__(name, *args)
    if name not in "os posix time select marshal gc atexit _signal _socket _thread".split():
        return module
    copy = type(sys)(name)
    vars(copy).update(vars(module))
    return copy


def load() -> None:
    before = set(sys.modules)
    if not (sys.flags.isolated or getattr(sys.flags, "safe_path", False)):
        del sys.path[0]  # The caller's directory must not supply the host's imports.
    compiled, version = frame(), sys.version.encode() + b"\0"
    if compiled.startswith(version):
        answer(b"")
    else:
        answer(b"sources")
        parts = frame().decode().split("\0")
        # A warning's stack level does not count frames whose file name has these two words.
        compiled = version + b"".join(
            framed(marshal.dumps(
                (name, compile(text, f"<nailgun importlib_bootstrap {name}>", "exec", optimize=2))))
            for name, text in zip(parts[::2], parts[1::2]))
        answer(compiled)
    own_builtins, names = {**vars(builtins), "__import__": import_copy}, []
    rest = memoryview(compiled)[len(version):]
    while rest:  # One by one, since an early module arranges the memory that the others take.
        name, code = marshal.loads(rest[4:])
        rest = rest[4 + int.from_bytes(rest[:4], "big"):]
        names.append(name)
        sys.modules[name] = type(sys)(name)
        vars(sys.modules[name])["__builtins__"] = own_builtins
        exec(code, vars(sys.modules[name]))
    host = [sys.modules.pop(name) for name in names]
    host[-1].main(before)


try:
    load()
except Exception as error:
    # The host uses private names of CPython's, and looks all of them up before it takes a call.
    sys.exit(f"this release is not as the worker expects: {error!r}")
