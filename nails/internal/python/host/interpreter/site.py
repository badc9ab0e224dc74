"""A worker is started with -S, so that the host can watch the module site. This takes that option back."""
from __future__ import annotations

import os
import sys

from host.system import libc

_NO_SITE = 6  # its index in sys.flags
_ARGUMENTS = len(sys.argv)
# In the interpreter's PyConfig, site_import comes this many bytes after the list argv.
_DISTANCE = 48 if sys.version_info >= (3, 10) else 56
_CONFIG_SIZE = 240  # No release has argv further in than this.


def enable() -> None:
    """Makes sys.flags and the configuration, which child interpreters inherit, those of a cold start."""
    if os.path.exists(sys.executable + "._pth"):
        sys.exit("a ._pth file decides whether it imports site")
    libc.call("Py_IncRef", id(0))
    libc.call("PyStructSequence_SetItem", id(sys.flags), _NO_SITE, id(0))
    config = libc.call_for_address("_Py_GetConfig")
    for argv in range(config + 8, config + _CONFIG_SIZE, 8):
        # The list is a length and an address. The fields before it are small numbers, or strings.
        length, address = libc.word(argv), libc.word(argv + 8)
        if length == _ARGUMENTS and address > 0xffff and address % 8 == 0:
            libc.view(argv + _DISTANCE, 1)[0] = 1
            break
    if sys.flags.no_site or not libc.call_for_object("_Py_GetConfigsAsDict")["config"]["site_import"]:
        raise TypeError("its configuration has an unknown layout")
