"""Threads are awaited, and then handlers run, the last first."""
import atexit
import threading


def after_main():
    threading.main_thread().join()
    print("thread")


atexit.register(print, "registered first")
atexit.register(lambda: print("registered last", "__file__" in globals()))
threading.Thread(target=after_main).start()
print(threading.main_thread().native_id == threading.get_native_id())
