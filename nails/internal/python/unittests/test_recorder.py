import threading
import unittest

from host.record.lessons import Lessons
from host.record.reasons import Other, ReadsClock
from host.record.recorder import MOST_FACTS
from unittests.fakes import Recording, facts_of


class Recorder(unittest.TestCase):
    def setUp(self):
        self.call = Recording(facts_of("a", MODE="fast"))
        self.recorder = self.call.recorder

    def test_a_snapshot_comes_before_what_varies_and_has_only_new_facts(self):
        self.call.run_import("first", 0.1)
        self.recorder.depend("variable", b"MODE")
        self.recorder.depend("arguments", varies=True)
        self.call.run_import("second", 0.1)
        self.recorder.end_before(ReadsClock())
        self.assertEqual(self.call.snapshots,
                         [{("variable", b"MODE"): b"fast"}, {("arguments", None): [b"tool", b"a"]}])
        self.assertEqual(self.recorder.ending, "the program reads the clock")

    def test_a_small_gain_is_worth_only_the_last_snapshot(self):
        self.call.run_import("large", 1.0)
        self.recorder.consider_snapshot()
        self.call.run_import("small", 0.1)
        self.recorder.consider_snapshot()
        self.assertEqual(len(self.call.snapshots), 1)
        self.recorder.consider_snapshot(last=True)
        self.assertEqual(len(self.call.snapshots), 2)

    def test_what_has_happened_leaves_a_hint_for_the_next_call(self):
        self.call.run_import("good", 0.1)
        self.call.run_import("bad", 0.1, lambda: self.recorder.end_after(Other("shares memory")))
        self.assertEqual(self.call.snapshots, [])
        self.assertEqual(self.recorder.ending, "bad shares memory")

        later = Recording()
        later.recorder.resume(facts_of(), Lessons(*self.recorder.lessons.fields()))
        later.run_import("good", 0.1)
        later.run_import("bad", 0.1)
        self.assertEqual(later.recorder.held_seconds, 0.1)

    def test_a_check_can_prevent_the_snapshot(self):
        self.call.run_import("first", 0.1)
        self.recorder.checks.append(lambda: self.recorder.end_after(ReadsClock()))
        self.recorder.consider_snapshot(last=True)
        self.assertEqual(self.call.snapshots, [])

    def test_an_excused_reason_ends_nothing(self):
        self.recorder.excused = lambda reason: isinstance(reason, ReadsClock)
        self.recorder.end_before(ReadsClock())
        self.assertTrue(self.recorder.active)
        self.recorder.end_before(Other("reads the clock"))
        self.assertFalse(self.recorder.active)

    def test_another_thread_takes_no_snapshot(self):
        self.call.run_import("first", 0.1)
        thread = threading.Thread(target=self.recorder.end_before, args=[ReadsClock()])
        thread.start()
        thread.join()
        self.assertEqual((self.call.snapshots, self.recorder.active), ([], False))

    def test_a_restless_file_ends_recording_before_it_is_noted(self):
        self.recorder.lessons = Lessons(restless=frozenset([("stamp", "/log")]))
        self.call.run_import("first", 0.1)
        self.recorder.depend("stamp", "/log")
        self.assertEqual((self.call.snapshots, self.recorder.noted), ([{}], {}))

    def test_facts_are_bounded(self):
        for number in range(MOST_FACTS + 10):
            self.recorder.depend("variable", b"%d" % number)
        self.assertEqual((self.recorder.active, len(self.recorder.noted)), (False, MOST_FACTS + 1))

    def test_time_is_put_down_to_the_innermost_package(self):
        self.call.run_import("outer", 1.0, lambda: self.call.run_import("inner.part", 2.0))
        self.call.run_import("inner", 0.5)
        self.assertEqual(self.recorder.unheld(), [("inner", 2.5, ""), ("outer", 1.0, "")])
