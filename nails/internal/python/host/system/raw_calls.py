"""Notices machine code that makes a system call itself, and so past the journal.

The kernel sends SIGSYS for a call from outside the C library and the loader, as long as a byte, the selector,
is set. That is "syscall user dispatch", which Linux has from 5.11 on. It costs other calls nothing. The
handler clears the selector, notes the place, and has the call made again, which then goes through.

The kernel kills a thread that has SIGSYS blocked at that moment. So the journal's stubs clear the selector
before any function that could block or handle the signal, and the recording then ends.

Where there is no such watch, a library's code is searched for the instruction. On amd64 most large
libraries have its bytes by chance.
"""
from __future__ import annotations

import _signal  # type: ignore[import]
import os

from host.system import libc, memory, process, stubs
from host.system.libc import call, data_address, set_word, word

_PR_SET_SYSCALL_USER_DISPATCH = 59
_ACTION_SIZE, _ACTION_FLAGS = 152, 136  # of struct sigaction
_ONCE_WITH_DETAILS = 0x88000004  # SA_RESETHAND, SA_ONSTACK and SA_SIGINFO
_TRUSTED = (b"/libc.so", b"/libc-2", b"/ld-linux", b"/ld-2")
_LARGEST_GAP = 64 << 20
# By machine: what the addresses of instructions are multiples of, and syscall, sysenter and int 0x80, or svc.
_INSTRUCTIONS = {"x86_64": (1, (b"\x0f\x05", b"\x0f\x34", b"\xcd\x80")), "aarch64": (4, (b"\x01\0\0\xd4",))}


def may_call_kernel(start: int, end: int, machine: str = libc.MACHINE) -> bool:
    """Tells whether the code in a range of addresses has the bytes of a system call."""
    alignment, instructions = _INSTRUCTIONS[machine]
    for instruction in instructions:
        at, wanted = start, data_address(instruction)
        while at := libc.call_for_address("memmem", at, end - at, wanted, len(instruction)):
            if at % alignment == 0:
                return True
            at += 1
    return False


def _handler() -> int:
    action = bytes(_ACTION_SIZE)
    call("sigaction", int(_signal.SIGSYS), 0, data_address(action))
    return word(data_address(action))


def _set_handler(address: int, flags: int) -> None:
    action = address.to_bytes(_ACTION_FLAGS, "little") + flags.to_bytes(16, "little")
    call("sigaction", int(_signal.SIGSYS), data_address(action), 0)


class RawCalls:
    """Watches the thread that makes it or calls watch. handler is 0 where there can be no watch."""

    def __init__(self, base: int, trap: int | None, mappings: list[tuple[int, int, bytes, bytes]]) -> None:
        """base is the address of the journal's memory, and trap the offset of the handler in its code."""
        self.base, self.handler, self.is_wanted = base, 0, False
        self.searched = {(start, path) for start, _, _, path in mappings}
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
        self.watch()
        if self.has_lapsed():
            self.close()

    def watch(self) -> None:
        """Begins, or goes on after a pause, unless that might harm the program."""
        self.is_wanted = bool(self.handler)
        if self.handler and _handler() == self.handler and not process.is_blocked(int(_signal.SIGSYS)):
            selector, size = self.base + stubs.SELECTOR, self.end - self.start
            if call("prctl", _PR_SET_SYSCALL_USER_DISPATCH, 1, self.start, size, selector) == 0:
                set_word(selector, 1)

    def pause(self) -> None:
        self.is_wanted = False
        set_word(self.base + stubs.SELECTOR, 0)

    def has_lapsed(self) -> bool:
        """Tells whether a call may have passed unseen, since the watch was paused by a stub or refused."""
        return self.is_wanted and not word(self.base + stubs.SELECTOR)

    def unwatched_library(self, trusted: bool) -> str:
        """Without the watch, returns a library that is new since the last time and may make such a call.

        trusted says that the new ones are known to make none.
        """
        found = ""
        for start, end, rights, path in () if self.handler else memory.mappings():
            if b"x" in rights and path.startswith(b"/") and (start, path) not in self.searched:
                self.searched.add((start, path))
                if not trusted and not found and (b"r" not in rights or may_call_kernel(start, end)):
                    found = os.fsdecode(path)
        return found

    def place(self) -> int:
        """Returns the address of the first call that was noticed, or 0."""
        return word(self.base + stubs.TRAPPED)

    def close(self) -> None:
        self.pause()
        if self.handler:
            call("prctl", _PR_SET_SYSCALL_USER_DISPATCH, 0, 0, 0, 0)
            if _handler() == self.handler:
                _set_handler(int(_signal.SIG_DFL), 0)
        self.handler = 0
