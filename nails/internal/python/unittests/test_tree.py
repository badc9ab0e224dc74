from host.call import messages
from host.dispatch.tree import MOST_SNAPSHOTS, Snapshot, Tree
from unittests.fakes import Control, InFolder, facts_of

MODE = "variable", b"MODE"


class Choosing(InFolder):
    def setUp(self):
        super().setUp()
        self.tree = Tree(Control(), 1000)

    def add(self, parent, facts, position=1, memory=0):
        snapshot = Snapshot(parent, Control(), facts)
        snapshot.position, snapshot.memory = position, memory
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
        self.assertTrue(self.tree.worth_recording(facts_of("new")))
        for number in range(8):
            self.add(self.tree.root, {MODE: b"%d" % number})
        self.assertEqual([self.tree.worth_recording(facts_of("a")) for _ in range(4)], [False, True] * 2)
