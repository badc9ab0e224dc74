"""restrict.py HOW COMMAND...: runs a command that may not make, or may not remove, a directory."""
import ctypes
import os
import platform
import struct
import sys

libc = ctypes.CDLL(None, use_errno=True)
how = sys.argv[1]
assert libc.prctl(38, 1, 0, 0, 0) == 0  # PR_SET_NO_NEW_PRIVS
if how == "landlock":
    make_directory = struct.pack("Q", 1 << 7)
    ruleset = libc.syscall(444, make_directory, len(make_directory), 0)
    assert ruleset >= 0 and libc.syscall(446, ruleset, 0) == 0
    os.close(ruleset)
else:
    number = {"x86_64": {"no-mkdir": 83, "no-rmdir": 84}, "aarch64": {"no-mkdir": 34, "no-rmdir": 35}}
    # Load the call's number; fail it with EPERM, or else allow.
    call = number[platform.machine()][how]
    steps = [(0x20, 0, 0, 0), (0x15, 0, 1, call), (6, 0, 0, 0x50001), (6, 0, 0, 0x7FFF0000)]
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    assert libc.prctl(22, 2, struct.pack("HP", len(steps), ctypes.addressof(program)), 0, 0) == 0
os.execvp("env", ["env", "--default-signal", *sys.argv[2:]])
