"""Nothing lies beneath the script."""
import inspect
import traceback
import warnings

traceback.print_stack()
print(len(inspect.stack()))
warnings.warn("from the top", stacklevel=2)


def descend():
    descend()


descend()
