"""The host must not write to a descriptor that the program has taken over."""
import os

os.closerange(3, 1024)
for fd in range(3, 256):
    os.dup2(1, fd)
import colorsys  # noqa: E402

print(colorsys.__name__)
