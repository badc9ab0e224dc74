import datetime  # noqa: F401 (Its hooks are set only if it has been imported.)
import os
import time

from host.system.journal import Entry
from host.watch.caller import Caller
from host.watch.clock import Clock
from host.watch.files import Files
from host.watch.native import Native
from host.watch.open_files import OpenFiles
from unittests.fakes import InFolder, Recording, facts_of


class Watching(InFolder):
    """Each test sets one watcher's hooks in this process, and runs some lines under them."""

    def record(self, watcher, text):
        recorder = Recording(facts_of("a", MODE="fast")).recorder
        code = compile("import os, sys, time\nfrom datetime import datetime\n" + text, "program", "exec")
        recorder.hooks.muted = True
        try:
            watcher(recorder)
            recorder.hooks.muted = False
            exec(code, {"folder": self.folder})
        finally:
            recorder.hooks.remove()
        return recorder

    def test_what_is_read_of_the_caller_becomes_a_fact(self):
        for text, question in {
            "os.getenv('MODE')": ("variable", b"MODE"), "sys.argv[0]": ("program", None),
            "sys.argv[1:]": ("arguments", None), "os.getcwd()": ("directory", None),
        }.items():
            self.assertEqual(list(self.record(lambda r: Caller(r, False), text).noted), [question])

    def test_the_clock_ends_recording_unless_it_gives_the_date(self):
        for text, goes_on in {
            "str(time.time())": False, "START = time.time()": False, "start = time.monotonic()": False,
            "datetime.now().strftime('%Y' + os.sep)": True, "datetime.now().strftime(format='%H')": False,
            "time.localtime().tm_year": True, "time.localtime().tm_hour": False,
            "time.strftime('%Y-%m')": True, "time.strftime('%Y %H')": False,
        }.items():
            self.assertEqual(self.record(lambda r: Clock(r, Caller(r, False)), text).active, goes_on, text)

    def test_the_date_is_that_of_each_zone_which_the_program_has_set(self):
        before = time.localtime().tm_zone
        _, _, west, east = facts_of().date((b"WEST+12", b"EAST-14"))
        self.assertLess(west, east)
        self.assertEqual(time.localtime().tm_zone, before)

    def test_a_path_depends_on_no_more_than_was_asked(self):
        def kinds(text):
            return [kind for kind, _ in self.record(lambda r: Files(r, OpenFiles(r)), text).noted]

        self.assertEqual(kinds("os.path.exists(folder)"), ["mode"])
        self.assertEqual(kinds("os.stat(folder).st_mode"), ["mode"])
        self.assertEqual(kinds("os.access(folder, os.R_OK)"), ["access"])

    def test_only_a_change_that_must_fail_is_recorded(self):
        for name, if_exists, goes_on in ("absent", True, True), ("absent", False, False), ("", False, True):
            def change(recorder):
                Files(recorder, OpenFiles(recorder)).change(f"{self.folder}/{name}", "changes", if_exists)

            self.assertEqual(self.record(change, "").active, goes_on)

    def test_calls_of_machine_code_are_told_apart(self):
        recorder = Recording(facts_of(MODE="fast")).recorder
        native = Native(recorder, files=None, caller=None)

        def is_understood(function, *arguments, text=b""):
            return native.meanings[function](Entry(function, 0, list(arguments), text))

        self.assertTrue(is_understood("getenv", text=b"MODE"))
        self.assertEqual(recorder.noted, {("variable", b"MODE"): b"fast"})
        self.assertFalse(is_understood("open", 0, os.O_WRONLY, text=b"/log"))
        self.assertFalse(is_understood("read", 0))
        self.assertFalse(is_understood("getrandom", 0, 16, 0))
