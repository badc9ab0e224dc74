import os

from host.call import messages
from host.dispatch.tree import MOST_SNAPSHOTS, USUAL_MEMORY, Snapshot, Tree
from unittests.fakes import Control, InFolder, await_later_stamps, facts_of

MODE = "variable", b"MODE"


class Choosing(InFolder):
    def setUp(self):
        super().setUp()
        self.tree = Tree(Control(), 1000)

    def add(self, parent, facts, position=1, memory=0, seconds=0.0, interval=16):
        snapshot = Snapshot(parent, Control(), facts)
        snapshot.position, snapshot.memory = position, memory
        snapshot.seconds, snapshot.interval = seconds, interval
        return self.tree.add(parent, snapshot)

    def test_the_furthest_that_fits_is_chosen(self):
        general = self.add(self.tree.root, {})
        special = self.add(general, {MODE: b"a"}, position=2)
        self.assertIs(self.tree.choose(facts_of(MODE="a")), special)
        self.assertIs(self.tree.choose(facts_of(MODE="b")), general)
        self.assertEqual(self.tree.lessons.varying, {MODE})

    def test_the_facts_of_a_parent_that_was_given_up_still_count(self):
        parent = self.add(self.tree.root, {MODE: b"a"})
        child, control = self.add(parent, {}, position=2), parent.control
        self.tree.give_up(parent)
        self.assertEqual(control.sent, [(messages.RETIRE,)])
        self.assertIs(self.tree.choose(facts_of(MODE="b")), self.tree.root)
        self.assertIs(self.tree.choose(facts_of(MODE="a")), child)
        self.tree.give_up(child)
        self.assertEqual(self.tree.root.children, [])

    def test_a_twin_is_not_kept(self):
        first = self.add(self.tree.root, {MODE: b"a"})
        self.assertIs(self.add(self.tree.root, {MODE: b"a"}), first)
        self.assertEqual(self.tree.living(), [first])

    def test_a_changed_file_costs_all_that_read_it_and_may_prove_restless(self):
        question = "stamp", self.write("file", "")
        self.add(self.add(self.tree.root, {question: facts_of().answer(question)}), {}, position=2)
        self.write("file", "1")
        self.assertIs(self.tree.choose(facts_of()), self.tree.root)
        self.assertEqual((self.tree.living(), self.tree.lessons.restless), ([], set()))
        self.write("file", "22")
        self.tree.choose(facts_of())
        self.assertEqual(self.tree.lessons.restless, {question})
        self.tree.choose(facts_of())
        self.assertEqual(self.tree.lessons.restless, set())

    def test_their_number_is_bounded_and_one_in_use_stays(self):
        used = self.add(self.tree.root, {MODE: b"used"})
        self.tree.choose(facts_of(MODE="used"))
        for number in range(2 * MOST_SNAPSHOTS):
            last = self.add(self.tree.root, {MODE: b"%d" % number})
        self.assertEqual(len(self.tree.living()), MOST_SNAPSHOTS)
        self.assertLessEqual({used, last}, set(self.tree.living()))

    def test_one_that_can_never_fit_displaces_none(self):
        small = self.add(self.tree.root, {MODE: b"a"}, memory=600)
        self.add(self.tree.root, {MODE: b"b"}, memory=1001)
        self.assertEqual(self.tree.living(), [small])

    def test_after_many_unused_only_a_repeated_call_is_recorded(self):
        self.assertTrue(self.tree.count_command(facts_of("new"))[0])
        for number in range(8):
            self.add(self.tree.root, {MODE: b"%d" % number})
        self.assertEqual([self.tree.count_command(facts_of("a"))[0] for _ in range(4)], [False, True] * 2)

    def test_a_command_that_snapshots_have_served_is_recorded_although_those_of_others_are_unused(self):
        self.assertEqual([self.call("usual", 0) for _ in range(4)], [False, True, True, True])
        for number in range(8):
            self.add(self.tree.root, {MODE: b"%d" % number})
        self.assertEqual([self.tree.count_command(facts_of("usual"))[0] for _ in range(2)], [True, False])

    def call(self, mode, memory):
        """Does what the dispatcher does for a program that reads its mode first. Tells if that was held."""
        facts = facts_of(mode, MODE=mode)
        chosen = self.tree.choose(facts)
        record, interval = self.tree.count_command(facts)
        if chosen is self.tree.root and record:
            self.add(chosen, {MODE: mode.encode()}, memory=memory, seconds=0.5, interval=interval)
        return chosen is not self.tree.root

    def test_calls_that_never_come_again_leave_little(self):
        self.tree.allowed_memory = 2 << 30
        for number in range(16):
            self.call(str(number), 45 << 20)
        self.assertEqual(len(self.tree.living()), 3)

    def test_a_rotation_that_does_not_fit_keeps_what_does(self):
        self.tree.allowed_memory = 2 << 30
        rounds = [sum(self.call(str(number), 30 << 20) for number in range(16)) for _ in range(10)]
        self.assertEqual(rounds[2:], [USUAL_MEMORY // (30 << 20)] * 8)
        self.assertEqual([self.call("new", 30 << 20) for _ in range(3)], [False, False, True])

    def test_500_edits_leave_no_more_than_20(self):
        question, counts = ("content", self.write("edited", "")), []
        for edit in range(500):
            self.write("edited", str(edit))
            chosen = self.tree.choose(facts_of())
            self.add(chosen, {question: facts_of().answer(question)})
            counts.append(len(list(self.tree.root.walk())))
        self.assertEqual(max(counts), counts[19])

    def test_what_saves_least_for_its_size_goes_first(self):
        large = self.add(self.tree.root, {MODE: b"a"}, memory=400, seconds=0.4)
        best = self.add(self.tree.root, {MODE: b"b"}, memory=100, seconds=0.3)
        self.add(best, {}, position=2, memory=100, seconds=0.31)
        self.tree.trim(most=2)
        self.assertEqual(self.tree.living(), [large, best])
        self.tree.trim(most=1)
        self.assertEqual(self.tree.living(), [best])

    def test_a_new_link_costs_only_what_has_seen_the_status(self):
        path = self.write("library", "text")
        stamp = facts_of().stamp(path)
        importer = self.add(self.tree.root, {("stamp", path): stamp})
        self.add(importer, {("status", path): stamp}, position=2)
        while self.tree.digests.work:
            self.tree.digests.step()
        await_later_stamps(path)
        os.link(path, path + "2")
        self.assertIs(self.tree.choose(facts_of()), importer)

        before = os.stat(path)
        await_later_stamps(path)
        os.utime(self.write("library", "edit"), ns=(before.st_atime_ns, before.st_mtime_ns))
        self.assertIs(self.tree.choose(facts_of()), self.tree.root)
