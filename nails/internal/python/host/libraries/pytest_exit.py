"""pytest collects all garbage as it ends, only so that finalizers run while it can report their errors.

That would copy every page of a snapshot. If no object has a finalizer to run, the snapshot's are left out.
"""
from __future__ import annotations

from host.interpreter import streams
from host.interpreter.finalizers import Frozen
from host.libraries.pytest_imports import is_known_pytest

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any


def _is_pytests(each: Any) -> bool:
    """pytest still uses these, and ends them itself."""
    if type(each).__name__ == "generator":
        return bool(each.gi_frame.f_globals.get("__name__") == "_pytest.warnings")
    return (type(each).__module__, type(each).__name__) == ("_pytest.capture", "EncodedFile")


def collects_in_vain(frame: FrameType, frozen: Frozen) -> bool:
    """Tells whether a frame that calls the collector is that place in pytest, and no finalizer can run."""
    place = frame.f_globals.get("__name__"), frame.f_code.co_name
    if place != ("_pytest.unraisableexception", "gc_collect_harder") or not is_known_pytest():
        return False
    pending = frozen.pending()
    own = [each for each in pending if _is_pytests(each)]
    in_use = [*streams.layers(), *own, *(getattr(each, "buffer", None) for each in own)]
    return set(map(id, pending)) <= set(map(id, in_use))
