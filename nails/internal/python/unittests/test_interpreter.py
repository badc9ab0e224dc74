import gc
import marshal
import os
import sys
import unittest
import weakref

from host.interpreter.builtin_functions import plain
from host.interpreter.bytecode import next_instructions, uses_only_attribute
from host.interpreter.finalizers import Frozen
from host.interpreter.hooks import Hooks
from host.interpreter.main_code import Compiler


class Hooking(unittest.TestCase):
    def setUp(self):
        self.failures, self.seen = [], []
        self.hooks = Hooks(self.failures.append)
        self.addCleanup(self.hooks.remove)

    def test_a_function_is_watched_through_every_reference_until_the_end(self):
        stored = os.strerror
        self.hooks.function(os.strerror, self.hooks.with_arguments(lambda _, code: self.seen.append(code)))
        self.assertEqual(stored(1), plain(stored)(1))
        self.hooks.remove()
        stored(3)
        self.assertEqual(self.seen, [1])
        self.assertIs(type(stored), type(len))

    def test_a_notice_that_fails_does_not_reach_the_program(self):
        want = os.strerror(1)
        self.hooks.function(os.strerror, lambda *_: 1 / 0)
        self.assertEqual(os.strerror(1), want)
        self.assertEqual(list(map(type, self.failures)), [ZeroDivisionError])

    def test_a_traceback_has_no_frame_of_the_host(self):
        self.hooks.function(os.strerror, self.hooks.with_arguments(lambda *_: None))
        try:
            os.strerror("no number")
        except TypeError as error:
            self.assertIsNone(error.__traceback__.tb_next)
        else:
            self.fail("nothing was raised")

    def test_a_variable_is_watched_and_keeps_its_place(self):
        names = {"a": 1, "b": 2}
        self.hooks.variables(names, {"a": self.seen.append})
        self.seen.clear()
        self.assertEqual((names["b"], len(self.seen)), (2, 0))
        self.assertEqual((names["a"], len(self.seen)), (1, 1))
        self.hooks.remove()
        self.assertEqual([(type(key), key) for key in names], [(str, "a"), (str, "b")])

    def test_the_use_of_a_result_is_read_from_the_bytecode(self):
        def look():
            self.seen.extend(next_instructions(sys._getframe(1), 1))
            return 1

        exec("START = look()\nlook().real", {"look": look})
        self.assertEqual(self.seen, [("STORE_NAME", "START"), ("LOAD_ATTR", "real")])

    def test_a_result_is_followed_through_returns_and_local_variables(self):
        def look():
            self.seen.append(uses_only_attribute(sys._getframe(1), "real"))
            return 1

        for body, want in {
            "look().real": True, "wrapper().real": True, "x = look(); y = x.real + x.real": True,
            "look().imag": False, "x = look(); x.real; return x": False, "x = y = look(); x.real": False,
            "x = look(); y = 1; z = y, x": False, "x = look(); x.real; locals()": False,
            "x = look(); x.real; f = lambda: x": False,
        }.items():
            exec(f"def wrapper(): return look()\ndef f():\n {body}\nf()", {"look": look})
            self.assertEqual(self.seen.pop(), want, body)


class Parts(unittest.TestCase):
    def compiled(self, text):
        return Compiler().load({"command": [text.encode()]})

    def test_each_run_of_imports_ends_a_part(self):
        main = self.compiled("import os\nimport sys\nx = 1\nimport time\ndef f(): pass\nimport gc")
        self.assertEqual([head.rpartition(b"\n")[2] for head in main.heads], [b"import sys", b"import time"])
        self.assertEqual(len(main.parts), 3)

    def test_an_edit_below_the_imports_keeps_the_head(self):
        self.assertEqual(self.compiled("import os\nx = 1").heads, self.compiled("import os\ny = 2").heads)
        self.assertNotEqual(self.compiled("import os; x = 1").heads, self.compiled("import os; y = 2").heads)

    def test_later_parts_keep_future_imports_and_have_no_docstring(self):
        names = {}
        for part in self.compiled("'Doc'\nfrom __future__ import annotations\n'No'\nx: Unknown = 1").parts:
            exec(marshal.loads(part), names)
        self.assertEqual((names["__doc__"], names["x"]), ("Doc", 1))

    def test_what_warns_or_fails_is_left_to_the_call(self):
        for text in "1 is 1", "def (":
            self.assertEqual(self.compiled(text).parts, [])


class Finalizers(unittest.TestCase):
    def test_only_what_would_do_something_is_pending_frozen_or_not(self):
        class Noisy:
            def __del__(self):
                pass

        def steps():
            try:
                yield
            finally:
                Noisy()

        frozen, early, started, unstarted = Frozen(), Noisy(), steps(), steps()
        next(unguarded := (number for number in (1, 2)))
        self.addCleanup(gc.unfreeze)
        next(started)
        frozen.freeze()
        late = Noisy()
        with_callback, without = weakref.ref(late, lambda _: None), weakref.ref(late)
        pending = set(map(id, frozen.pending()))
        self.assertLessEqual(set(map(id, (early, late, started, with_callback))), pending)
        self.assertEqual(set(map(id, (unstarted, unguarded, without))) & pending, set())
