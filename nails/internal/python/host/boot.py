"""Loads the rest of the host from the server, compiled if the server has that, and runs it.

The server sends a frame with what an earlier worker compiled, and an empty answer accepts that.
After any other it sends the sources, and gets them back compiled.
"""
import marshal
import os
import sys


def read(size: int) -> bytes:
    data = b""
    while len(data) < size:
        data += os.read(0, size - len(data)) or sys.exit(1)
    return data


def frame() -> bytes:
    return read(int.from_bytes(read(4), "big"))


def answer(body: bytes) -> None:
    unsent = len(body).to_bytes(4, "big") + body
    while unsent:
        unsent = unsent[os.write(0, unsent):]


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
        compiled = version + marshal.dumps([
            (name, compile(text, f"<nailgun {name}>", "exec", optimize=2))
            for name, text in zip(parts[::2], parts[1::2])
        ])
        answer(compiled)
    modules = marshal.loads(compiled[len(version):])
    for name, code in modules:
        sys.modules[name] = type(sys)(name)
        exec(code, vars(sys.modules[name]))
    host = [sys.modules.pop(name) for name, _ in modules]
    host[-1].main(before)


load()
