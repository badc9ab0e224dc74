"""The host's imports run one way, and importing it does nothing."""
import ast
import graphlib
import pathlib
import subprocess
import sys
import unittest

ROOT = pathlib.Path(__file__).parent.parent
# Each may import only those before it.
ORDER = ["system", "interpreter", "record", "watch", "libraries", "call", "dispatch", "worker"]


def host_sources():
    paths = sorted((ROOT / "host").rglob("*.py"))
    return {".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text() for path in paths}


def imports_of(text, modules):
    """Yields the host's modules that a text imports anywhere, also only for its types."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import) and any(each.name.split(".")[0] == "host" for each in node.names):
            raise ValueError('boot.py serves only "from host... import"')
        if isinstance(node, ast.ImportFrom) and node.level:
            raise ValueError("boot.py serves no relative import")
        if isinstance(node, ast.ImportFrom):
            named = [node.module, *(f"{node.module}.{each.name}" for each in node.names)]
            yield from (name for name in named if name in modules)


def check_order(sources):
    graph = {name: set(imports_of(text, sources)) for name, text in sources.items()}
    for name, imported in graph.items():
        for other in imported:
            if ORDER.index(other.split(".")[1]) > ORDER.index(name.split(".")[1]):
                raise ValueError(f"{name} must not import {other}")
    graphlib.TopologicalSorter(graph).prepare()


# It prints what of the process differs once the modules in its arguments have been imported.
IMPORT_ALL = """
import ctypes, gc, importlib, os, signal, sys, time, atexit, _frozen_importlib as bootstrap
def state():
    allocator = (ctypes.c_void_p * 3)()
    ctypes.pythonapi.PyObject_GetArenaAllocator(allocator)
    return {
        "allocator": list(allocator), "environment": dict(os.environ), "path": sys.path[:],
        "descriptors": os.listdir("/dev/fd"), "collector": (gc.isenabled(), gc.get_freeze_count()),
        "signals": [signal.getsignal(each) for each in range(1, 32)], "atexit": atexit._ncallbacks(),
        "hooks": [type(os.stat), type(time.time), type(len).__subclasses__(), set(map(type, vars(sys))),
                  bootstrap._ModuleLockManager.__enter__],
    }
before = state()
for name in sys.argv[1:]:
    importlib.import_module(name)
print([key for key, value in state().items() if value != before[key]])
"""


class Structure(unittest.TestCase):
    def test_imports_run_one_way(self):
        sources = host_sources()
        self.assertIn("host.record.facts", imports_of(sources["host.record.recorder"], sources))
        check_order(sources)

    def test_an_import_against_the_order_is_found(self):
        with self.assertRaisesRegex(ValueError, "host.system.a must not import host.record.b"):
            check_order({"host.system.a": "def f():\n from host.record import b", "host.record.b": ""})

    def test_a_cycle_within_a_package_is_found(self):
        with self.assertRaises(graphlib.CycleError):
            check_order({"host.call.a": "from host.call.b import B",
                         "host.call.b": "from host.call import a"})

    def test_each_file_says_what_it_is_for(self):
        for name, text in host_sources().items():
            self.assertTrue(ast.get_docstring(ast.parse(text)), name)

    def test_importing_changes_nothing(self):
        names = [name.removesuffix(".__init__") for name in host_sources()]
        output = subprocess.check_output([sys.executable, "-Bc", IMPORT_ALL, *names], cwd=ROOT, text=True)
        self.assertEqual(output, "[]\n")
