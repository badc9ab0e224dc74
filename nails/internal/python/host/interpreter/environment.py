"""The process's environment, which the C library and os.environ each have a copy of."""
from __future__ import annotations

import posix

from host.system import libc
from host.system.wire import Message

# os.environ and os.environb are both views of this.
ENVIRON: dict[bytes, bytes] = posix.environ


def variables(message: Message) -> dict[bytes, bytes]:
    """Returns the variables in a message. Of two with one name the first counts, as it does for getenv."""
    result: dict[bytes, bytes] = {}
    for entry in message.get("env", []):
        name, _, value = entry.partition(b"=")
        result.setdefault(name, value)
    return result


def set_environment(wanted: dict[bytes, bytes]) -> None:
    # Setting all anew keeps their order, which the program's children see too.
    if libc.LINUX:
        libc.call("clearenv")
    else:
        for name in ENVIRON:
            posix.unsetenv(name)
    for name, value in wanted.items():
        posix.putenv(name, value)
    ENVIRON.clear()
    ENVIRON.update(wanted)
