import sys


def hook(kind, error, traceback):
    print(kind, traceback.tb_lineno, traceback.tb_next, sys.last_value is error, sys.exc_info())
    raise OSError("the hook fails too")


sys.excepthook = hook
raise ValueError("first")
