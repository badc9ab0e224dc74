import unittest

from host.dispatch.events import Events
from host.system import wire


class Timers(unittest.TestCase):
    def test_a_timer_runs_once_when_due_and_replaces_one_with_its_key(self):
        now, ran = 0.0, []
        events = Events(clock=lambda: now)
        one, other = map(wire.Channel, wire.pair())
        self.addCleanup(one.close)
        self.addCleanup(other.close)
        one.send()  # This is never read, so the loop never waits.
        events.listen(other, lambda: None)
        events.after(10, "key", lambda: ran.append("replaced"))
        events.after(20, "key", lambda: ran.append("kept"))
        for now, want in (15, []), (20, ["kept"]), (30, ["kept"]):
            events.run_once()
            self.assertEqual(ran, want)
