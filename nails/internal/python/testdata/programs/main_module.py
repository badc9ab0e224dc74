"""What a script knows of itself."""
import sys

print(sorted(globals()), __name__, __file__, __doc__, __spec__, __package__, globals()["__cached__"])
print(type(__loader__).__name__, __loader__.path, sys.modules["__main__"].__dict__ is globals())
print(sys.argv, getattr(sys, "orig_argv", None), sys.path, sys.executable, sys.prefix, sys.flags)
print(sys._getframe().f_back, sys.exc_info(), sys.excepthook is sys.__excepthook__)
