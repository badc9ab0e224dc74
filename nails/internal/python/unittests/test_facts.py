import errno
import os
import py_compile

from host.record.facts import has_hash, matching
from host.system.stamps import settled
from unittests.fakes import InFolder, facts_of


class Answers(InFolder):
    def test_the_first_difference_is_named(self):
        noted = {("variable", b"A"): b"1", ("variable", b"B"): None}
        self.assertEqual(list(facts_of(A="1", C="3").differences(noted)), [])
        self.assertEqual(list(facts_of(A="1", B="").differences(noted)), [("variable", b"B")])

    def test_the_whole_environment_leaves_out_what_shells_change(self):
        self.assertEqual(facts_of(A="1", PWD="/", SHLVL="2").answer(("environment", None)), {b"A": b"1"})

    def test_a_failure_is_an_answer(self):
        self.assertEqual(facts_of().answer(("stamp", self.folder + "/absent")), -errno.ENOENT)

    def test_content_goes_by_the_bytes(self):
        first, same, other = (facts_of().content(self.write("file", text)) for text in ("a", "a", "b"))
        self.assertEqual(first, same)
        self.assertNotEqual(first, other)
        self.assertTrue(has_hash(first))
        self.assertFalse(has_hash(facts_of().content(self.write("large", "x" * (2 << 20)))))

    def test_bytecode_counts_only_while_it_is_valid(self):
        files = self.write("a.py", "x = 1"), self.folder + "/a.pyc"
        self.assertIs(facts_of().bytecode(files), True)
        py_compile.compile(*files, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
        self.assertIsInstance(facts_of().bytecode(files), bytes)
        os.utime(files[0], (1, 1))
        self.assertIs(facts_of().bytecode(files), True)
        py_compile.compile(*files, invalidation_mode=py_compile.PycInvalidationMode.CHECKED_HASH)
        self.assertIsNone(facts_of().bytecode(files))

    def test_a_search_depends_on_the_entries_that_could_be_the_module(self):
        entries = ["b.py", "a.txt", "a.py", "a", "a.abi3.so", "ab.py"]
        self.assertEqual(matching(entries, frozenset("a")), ["a", "a.abi3.so", "a.py"])

    def test_a_time_in_whole_seconds_settles_late(self):
        second = 10**9
        self.assertFalse(settled(second + 5, second + 5))
        self.assertTrue(settled(second + 5, second + 6))
        self.assertFalse(settled(second, 3 * second))
        self.assertTrue(settled(second, 4 * second))
