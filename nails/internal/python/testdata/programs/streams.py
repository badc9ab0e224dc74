"""Buffering, encoding and kind of the standard streams."""
import os
import sys

for name in ("stdin", "stdout", "stderr"):
    stream = getattr(sys, name)
    print(stream, stream is getattr(sys, f"__{name}__"), stream.errors, stream.line_buffering,
          stream.write_through, stream.isatty(), stream.seekable(), stream.buffer, stream.buffer.__sizeof__())
print("buffered \xe9")
os.write(1, b"direct\n")
print("error \u20ac", file=sys.stderr)
