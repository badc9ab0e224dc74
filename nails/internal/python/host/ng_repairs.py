"""Standard modules that note something of their process when imported, and how to note it afresh.

Nearly every tool imports one of them, so without this little could be held.
"""
from __future__ import annotations

import os
import time

from ng_spies import CHANCE, CLOCK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable


def _logging(module: Any) -> None:
    module._startTime = time.time_ns() if isinstance(module._startTime, int) else time.time()


def _process(module: Any) -> None:
    module.current_process().authkey = os.urandom(32)
    try:
        module.ORIGINAL_DIR = os.getcwd()
    except OSError:
        module.ORIGINAL_DIR = None


def _threading(module: Any) -> None:
    if hasattr(module, "get_native_id"):
        module.main_thread()._native_id = module.get_native_id()


# For each module: the inputs and faults that it is forgiven, and its repair.
REPAIRS: dict[str, tuple[tuple[str, ...], Callable[[Any], None]]] = {
    "logging": ((CLOCK,), _logging),
    "multiprocessing.process": (("dir", CHANCE), _process),
    "random": ((CHANCE,), lambda module: None),  # It reseeds itself after a fork.
    "threading": ((), _threading),
}
