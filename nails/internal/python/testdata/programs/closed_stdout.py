"""A failure to flush at exit changes the exit code."""
import os

print("never written")
os.close(1)
