"""Only what was imported is there, whatever earlier calls imported."""
import sys

print(sorted(sys.modules), [type(finder) for finder in sys.meta_path])
import xml  # noqa: E402

print(hasattr(xml, "dom"), "xml.dom" in sys.modules)
from xml import dom  # noqa: E402

print(dom.__name__, "xml.dom" in sys.modules, dom.__spec__.origin, type(dom.__loader__), type(dom))
import argparse, json, logging, subprocess  # noqa: E401, E402, F401

print(sorted(sys.modules))
del sys.modules["json"]
import json as again  # noqa: E402

print(again is json)
