import ctypes

ctypes.CDLL(None).puts(b"buffered in C")
print("buffered in Python")
library = ctypes.CDLL(None)
library.strdup.restype = ctypes.c_void_p
getattr(library, "__cxa_atexit")(library.puts, ctypes.c_void_p(library.strdup(b"at exit in C")), None)
