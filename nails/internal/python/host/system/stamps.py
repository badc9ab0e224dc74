"""A stamp is the part of a file's status that changes whenever the file does."""
from __future__ import annotations

import os
import sys
import time

KIND_MASK, _REGULAR, _DIRECTORY = 0o170000, 0o100000, 0o040000
_CLOCK_REALTIME_COARSE = 5


def is_regular(mode: int) -> bool:
    return mode & KIND_MASK == _REGULAR


def is_directory(mode: int) -> bool:
    return mode & KIND_MASK == _DIRECTORY


def file_clock() -> int:
    """Returns the time that a file would get if it were changed now. It advances in steps."""
    return time.clock_gettime_ns(_CLOCK_REALTIME_COARSE) if sys.platform == "linux" else 0


def settled(changed: int, now: int) -> bool:
    """Tells whether another change of a file would show in its time. Some file systems count in seconds."""
    return now - changed > (0 if changed % 1_000_000_000 else 2_100_000_000)


def stamp_of(stat: os.stat_result) -> object:
    return stat.st_ctime_ns, stat.st_ino, stat.st_dev, stat.st_size, stat.st_mode
