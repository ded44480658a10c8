"""Random sequences in which the equipment's relations also change, and exports can be bad."""

from tests.follower.rig import TableEquipment
from tests.follower.sequences import Sequence

# The source cell of each has another relation, without which an export could not show it gone.
MAY_CHANGE = ("a", "b"), ("b", "a"), ("a", "c"), ("c", "a")
NEW = "d", "a"  # The opposite of the only one-way relation.


class ChangingEquipment(TableEquipment):
    """Equipment whose exports also say on which relations handovers are `barred`."""

    def __init__(self, folder, offsets):
        super().__init__(folder, offsets)
        self.barred = set()

    def export_text(self):
        rows = (
            f"{j},{k},{offset_db}dB,{str((j, k) not in self.barred).lower()}\n"
            for (j, k), offset_db in self.offsets.items()
        )
        return "from,to,cio,isHOAllowed\n" + "".join(rows)


class ChangingSequence(Sequence):
    """A sequence in which relations come, go and are barred. Half of them run with `--sync`."""

    def __init__(self, *words):
        super().__init__(*words, equipment=ChangingEquipment)
        self.syncs = self.draw.random() < 0.5
        self.baseline[NEW] = self.told[NEW] = 0
        self.split |= {NEW}  # Until it is in the equipment, its opposite is steered alone.
        self.deleted = {}  # The offset that each deleted relation last had.
        self.reported = set()  # The relations whose change the exports have made certain.

    def happenings(self):
        more = {self.delete_relation: 2, self.bar: 2, self.add_opposite: 1, self.bad_export: 2}
        return super().happenings() | more

    def held(self):
        return super().held() | self.reported | {pair[::-1] for pair in self.reported}

    def delete_relation(self):
        """The node deletes a relation, or adds a deleted one again."""
        pair, equipment = self.draw.choice(MAY_CHANGE), self.rig.equipment
        if pair in self.deleted:
            self.reported -= {pair} - equipment.barred
            was_db = self.deleted.pop(pair)
            equipment.offsets[pair] = self.draw.choice([was_db, self.baseline[pair]])
            return self.export()
        if pair in self.colleagues or self.deleted:
            return
        self.seen["deleted while set"] += equipment.offsets[pair] != self.baseline[pair]
        self.deleted[pair] = equipment.offsets.pop(pair)
        self.have_left.add(pair)
        self.split.add(pair)
        if self.syncs:
            self.reported.discard(pair)  # It may have been barred, but now leaves the document.
        self.export()
        self.export()
        self.told[pair] = self.baseline[pair]
        if not self.syncs:  # A sync makes the opposite a one-way relation, which may be steered.
            self.check_pair_goes_back(pair)

    def bar(self):
        """The node forbids handovers on a relation, or allows them again."""
        pair, equipment = self.draw.choice(MAY_CHANGE), self.rig.equipment
        if pair in self.deleted:
            return
        equipment.barred ^= {pair}
        self.reported.discard(pair)
        self.export()
        if pair in equipment.barred:
            self.check_pair_goes_back(pair)

    def add_opposite(self):
        if NEW not in self.rig.equipment.offsets:
            self.rig.equipment.offsets[NEW] = 0
            self.export()
            self.have_left.add(NEW)
            if not self.syncs:
                self.check_pair_goes_back(NEW)

    def bad_export(self):
        """An export is empty, cut off, or of another network."""
        rig, text = self.rig, self.rig.equipment.export_text()
        foreign = text.replace("a,", "x,").replace("b,", "y,").replace("c,", "z,")
        self.export()  # Two exports in a row that lack a relation would mean that it is gone.
        cut_off = text[: self.draw.randrange(len(text))]
        rig.now += 1
        rig.equipment.export(rig.now, self.draw.choice(["", cut_off, cut_off, foreign]))
        self.round()
        self.export()

    def check_pair_goes_back(self, pair):
        """Check that a pair returns to its baseline within the slot, and hold it there."""
        self.reported.add(pair)
        for _ in range(3):
            self.colleagues -= self.rig.equipment.apply()
            self.export()
        still_set = self.ours(self.rig.equipment.offsets).keys() & {pair, pair[::-1]}
        assert not (self.steers and still_set), f"{still_set} is still set"
