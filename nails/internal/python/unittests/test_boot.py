import sys
import unittest

from host.boot import Importer, compile_modules


def importer_of(**texts):
    sources = {f"host/part/{name}.py": text for name, text in texts.items()}
    return Importer(compile_modules({"host/__init__.py": "", "host/part/__init__.py": "", **sources}))


class Loading(unittest.TestCase):
    def test_modules_are_run_once_in_the_order_of_their_imports(self):
        importer = importer_of(
            top="from host.part import middle\nfrom host.part.base import runs\nruns.append('top')",
            middle="from host.part.base import runs\nruns.append('middle')", base="runs = ['base']",
            unused="1 / 0")
        self.assertEqual(importer.load("host.part.top").runs, ["base", "middle", "top"])
        self.assertEqual([name for name in sys.modules if "host.part" in name], [])

    def test_a_program_cannot_replace_what_the_host_calls(self):
        module = importer_of(a="import os, sys").load("host.part.a")
        self.assertIs(module.sys, sys)
        self.assertIsNot(vars(module.os), vars(sys.modules["os"]))
        self.assertIs(module.os.stat, sys.modules["os"].stat)
