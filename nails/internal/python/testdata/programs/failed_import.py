import importlib
import traceback

try:
    importlib.import_module("json.absent")
except ImportError:
    traceback.print_exc()
import absent  # noqa: F401
