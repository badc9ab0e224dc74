import ctypes

ctypes.CDLL(None).puts(b"buffered in C")
print("buffered in Python")
