"""The filters, and the registries of what has been shown, are those of a cold run, in threads too."""
import threading
import warnings


def lint() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        compile("1 is 1", "hushed.py", "exec")
    warnings.warn("once for this line")


lint()
import argparse  # noqa: E402, F401

for _ in range(2):
    thread = threading.Thread(target=lint)
    thread.start()
    thread.join()
compile("1 is 1", "shown.py", "exec")
print(warnings.filters, globals()["__warningregistry__"])
