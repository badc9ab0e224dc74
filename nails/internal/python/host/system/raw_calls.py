"""Notices machine code that makes a system call itself, and so past the journal.

The kernel sends SIGSYS for a call from outside the C library and the loader, as long as a byte, the selector,
is set. That is "syscall user dispatch", which Linux has from 5.11 on. It costs other calls nothing. The
handler clears the selector, notes the place, and has the call made again, which then goes through.

The kernel kills a thread that has SIGSYS blocked at that moment. So the journal's stubs clear the selector
before any function that could block or handle the signal, until watch has seen that all is as it was.
"""
from __future__ import annotations

import _signal  # type: ignore[import]

from host.system import libc, memory, process, stubs
from host.system.libc import call, data_address, set_word, word

_PR_SET_SYSCALL_USER_DISPATCH = 59
_ACTION_SIZE, _ACTION_FLAGS = 152, 136  # of struct sigaction
_ONCE_WITH_DETAILS = 0x88000004  # SA_RESETHAND, SA_ONSTACK and SA_SIGINFO
_TRUSTED = (b"/libc.so", b"/libc-2", b"/ld-linux", b"/ld-2")
_LARGEST_GAP = 64 << 20


def _handler() -> int:
    action = bytes(_ACTION_SIZE)
    call("sigaction", int(_signal.SIGSYS), 0, data_address(action))
    return word(data_address(action))


def _set_handler(address: int, flags: int) -> None:
    action = address.to_bytes(_ACTION_FLAGS, "little") + flags.to_bytes(16, "little")
    call("sigaction", int(_signal.SIGSYS), data_address(action), 0)


class RawCalls:
    """Watches the thread that calls watch. It does nothing where the kernel or the processor cannot."""

    def __init__(self, base: int, trap: int | None, mappings: list[tuple[int, int, bytes, bytes]]) -> None:
        """base is the address of the journal's memory, and trap the offset of the handler in its code."""
        self.base, self.handler = base, 0
        trusted = [(start, end) for start, end, _, path in mappings if any(name in path for name in _TRUSTED)]
        if trap is None or not trusted or _handler() != int(_signal.SIG_DFL):
            return
        # The kernel takes one range. No library that is loaded later may find room in it.
        self.start, self.end = trusted[0][0], trusted[-1][1]
        for (_, end, _, _), (start, _, _, _) in zip(mappings, mappings[1:]):
            if self.start <= end < start <= self.end and start - end <= _LARGEST_GAP:
                memory.reserve(end, start - end)
        for start, end, _, path in mappings:
            if path == b"[vdso]":  # It asks the kernel for the clocks that it cannot read itself.
                self.start, self.end = min(self.start, start), max(self.end, end)
        self.handler = base + stubs.SHARED + trap
        set_word(base + stubs.RAISE, libc.address("raise"))
        _set_handler(self.handler, _ONCE_WITH_DETAILS)

    def watch(self) -> None:
        """Begins, or goes on after a pause, unless that might harm the program."""
        selector = self.base + stubs.SELECTOR
        if not self.handler or word(selector) or process.threads() > 1 or _handler() != self.handler:
            return
        if not process.is_blocked(int(_signal.SIGSYS)):
            set_word(selector, 1)
            call("prctl", _PR_SET_SYSCALL_USER_DISPATCH, 1, self.start, self.end - self.start, selector)

    def pause(self) -> None:
        set_word(self.base + stubs.SELECTOR, 0)

    def place(self) -> int:
        """Returns the address of the first call that was noticed, or 0."""
        return word(self.base + stubs.TRAPPED)

    def close(self) -> None:
        self.pause()
        if self.handler:
            call("prctl", _PR_SET_SYSCALL_USER_DISPATCH, 0, 0, 0, 0)
            if _handler() == self.handler:
                _set_handler(int(_signal.SIG_DFL), 0)
