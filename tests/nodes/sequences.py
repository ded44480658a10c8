"""The follower's seeded sequences, with real NETCONF servers for the equipment."""

from contextlib import ExitStack, closing

from tests.follower.sequences import Sequence
from tests.nodes import lab as labs
from tests.nodes.lab import Lab, addressed, ill


class NodeSequence(Sequence):
    """A write is lost, or made on one server alone, or cut off before or after its commit."""

    lines_in_a_round = 1100

    def __init__(self, *words):
        super().__init__(*words, equipment=Lab)
        self.rig.equipment.before_a_batch = self.note_read

    def network(self):
        return addressed(super().network())

    def run(self):
        with closing(self.rig.equipment):
            return super().run()

    def note_read(self, offsets):
        """The follower reads before it writes, so it has been told all that is so."""
        self.rig.tables += self.rig.equipment.collect()
        self.check_new_tables()
        self.told, self.read_foreign = dict(offsets), set(self.colleagues)

    def slot_passes(self):
        draw, lab = self.draw, self.rig.equipment
        self.next_slot()
        fault = draw.choices(["none", "lost", "half", "cut off"], [7, 1, 1, 1.5])[0]
        server, written = draw.choice([lab.north, lab.south]), self.rig.follower.writer.write_counts
        dropping = draw.choice([labs.dropping_at, labs.dropping_after])
        with ExitStack() as stack:
            failed = written["failed"]
            if fault == "half":
                stack.enter_context(labs.locked(server))
            elif fault != "none":
                word = b":commit" if server is lab.north else b"edit-config"
                stack.enter_context(
                    ill(server, labs.forgetting if fault == "lost" else dropping(word))
                )
            self.round()
        self.seen[fault] += written["failed"] > failed

    def make_export(self):
        """Nodes are read directly."""

    def undo(self):
        self.told = dict(self.rig.equipment.offsets)
        super().undo()
        assert self.ours(self.rig.equipment.offsets) == {}, "the undo left offsets set"
