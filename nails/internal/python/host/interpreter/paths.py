"""Tells installed files, which seldom change, from those that users edit. Only speed depends on that."""
from __future__ import annotations

import os
import sys

# sys.path as the interpreter's start left it, without the first entry, which differs between calls.
PATH = sys.path[:]
_PACKAGES = ("site-packages", "dist-packages")
_STANDARD = (os.path.dirname(os.__file__) + "/", *(p + "/" for p in PATH if p.endswith("/lib-dynload")))
_INSTALLED = _STANDARD + tuple(p + "/" for p in PATH if os.path.basename(p) in _PACKAGES)
_SYSTEM = ("/usr/", "/etc/", "/lib/", "/lib64/", "/bin/", "/nix/store/")


def installed(path: str) -> bool:
    """Tells a path in the standard library or in site-packages from one of the user's project."""
    return (path + "/").startswith(_INSTALLED) and "/../" not in path


def has_package(name: str) -> bool:
    """Tells whether a top-level package or module is in site-packages."""
    return any(os.access(folder + name + suffix, os.F_OK)
               for folder in _INSTALLED[len(_STANDARD):] for suffix in ("", ".py"))


def standard(origin: str | None) -> bool:
    if origin is None:
        return False
    return origin in ("built-in", "frozen") or (
        origin.startswith(_STANDARD) and not any(f"/{name}/" in origin for name in _PACKAGES))


def steady(path: str) -> bool:
    """Tells whether a file is likely to change only when software is installed."""
    return installed(path) or (path + "/").startswith(_SYSTEM)
