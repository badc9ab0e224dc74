"""The process's environment, which the C library and os.environ each have a copy of."""
from __future__ import annotations

import posix
import time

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


def _set_zone(zone: bytes | None) -> None:
    if zone is None:
        posix.unsetenv(b"TZ")
    else:
        posix.putenv(b"TZ", zone)
    libc.call("tzset")


def date_in(zone: bytes | None, moment: float) -> tuple[int, ...]:
    """Returns the date under a value of TZ. Afterwards the C library goes by the process's own TZ."""
    own = libc.getenv(b"TZ")
    _set_zone(zone)
    date = time.localtime(moment)[:3]
    _set_zone(own[0] if own else None)
    return date


def _replace_array(entries: list[bytes]) -> None:
    """Gives the C library a new array. putenv would search all earlier entries for each one."""
    strings, array_size = b"".join(entries), 8 * (len(entries) + 1)
    # This is never freed, since a library may keep what getenv has returned.
    array = libc.call_for_address("calloc", 1, array_size + len(strings))
    if not array:
        raise OSError("there is no memory for the environment")
    pointers, position = libc.view(array, array_size).cast("Q"), array + array_size
    libc.view(position, len(strings))[:] = strings
    for index, entry in enumerate(entries):
        pointers[index] = position
        position += len(entry)
    libc.set_word(libc.address("environ"), array)


def set_environment(wanted: dict[bytes, bytes]) -> None:
    """Replaces all variables. Their order is kept, since the program's children see it too."""
    if libc.LINUX:
        _replace_array([b"%s=%s\0" % entry for entry in wanted.items()])
    else:
        for name in ENVIRON:
            posix.unsetenv(name)
        for name, value in wanted.items():
            posix.putenv(name, value)
    ENVIRON.clear()
    ENVIRON.update(wanted)
