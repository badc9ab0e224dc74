import unittest
from unittest import mock

from host.libraries.excuses import Excuses
from host.record.reasons import Calls, DrawsRandom, NativeCalls, Other, Reads, ReadsDirectory
from unittests.fakes import Recording


class Excusing(unittest.TestCase):
    def setUp(self):
        self.call = Recording()
        self.excuses = Excuses(self.call.recorder, files=None)

    def excused_in(self, module, reason, name):
        """Asks from the body of a module that uses a name."""
        names = {"__name__": module, "ask": self.excuses.excused, "reason": reason}
        exec(f"{name} = None\nanswer = ask(reason)", names)
        return names["answer"]

    def test_an_excuse_needs_the_module_the_reason_and_the_name(self):
        self.assertTrue(self.excused_in("rich", ReadsDirectory(), "_IMPORT_CWD"))
        self.assertFalse(self.excused_in("poor", ReadsDirectory(), "_IMPORT_CWD"))
        self.assertFalse(self.excused_in("rich", DrawsRandom(), "_IMPORT_CWD"))
        self.assertFalse(self.excused_in("rich", ReadsDirectory(), "_RENAMED"))

    def test_wording_decides_nothing(self):
        self.assertFalse(self.excused_in("rich", Other(str(ReadsDirectory())), "_IMPORT_CWD"))
        with mock.patch.object(ReadsDirectory, "wording", "asks where it is"):
            self.assertTrue(self.excused_in("rich", ReadsDirectory(), "_IMPORT_CWD"))

    def test_a_copy_that_would_miss_its_repair_is_not_excused(self):
        self.assertTrue(self.excused_in("tool._vendor.rich", ReadsDirectory(), "_IMPORT_CWD"))
        self.call.recorder.after_import["rich"] = []
        self.assertFalse(self.excused_in("tool._vendor.rich", ReadsDirectory(), "_IMPORT_CWD"))

    def test_only_a_module_or_a_directory_covers_what_is_in_it(self):
        self.assertTrue(Calls("select.").covers(Calls("select.poll")))
        self.assertTrue(Reads("/proc/").covers(Reads("/proc/stat")))
        self.assertFalse(Reads("/proc/stat").covers(Reads("/proc/status")))
        self.assertFalse(Calls("time").covers(NativeCalls("time")))

    def test_machine_code_is_excused_only_in_a_known_version(self):
        self.call.imports.begin("lxml.etree")
        for version, want in ("99.0", False), ("4.9", True):
            with mock.patch.dict("sys.modules", lxml=mock.Mock(__version__=version)):
                self.assertEqual(self.excuses.excused(NativeCalls("time")), want)
                self.assertFalse(self.excuses.excused(NativeCalls("getpid")))

    def test_numpy_may_seed_one_generator(self):
        self.call.imports.begin("numpy.random.mtrand")
        self.assertEqual([self.excuses.excused(DrawsRandom()) for _ in range(2)], [True, False])
