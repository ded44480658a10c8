from collections import Counter

import pytest

from tests.follower.changing_sequences import ChangingSequence
from tests.follower.sequences import Sequence, play, restartable_service

pytestmark = pytest.mark.slow


def never_seen(tmp_path, kind, seeds, expected):
    """Play the sequences, and return which of the expected events none of them had."""
    seen = Counter()
    with restartable_service(tmp_path / "data") as (url, killed):
        for seed in seeds:
            (folder := tmp_path / str(seed)).mkdir()
            seen += play(seed, url, folder, killed, kind)
    return [name for name in expected if not seen[name]]


def test_the_rules_hold_and_an_undo_finds_the_baseline_through_every_fault(tmp_path):
    expected = "killed", "lost", "half", "delayed", "at once", "rebuilt"
    expected += "journal_lost", "disk_full", "clock_ahead", "rolled back", "set at the undo"
    assert never_seen(tmp_path, Sequence, (4, 6, 10), expected) == []


def test_they_do_so_while_relations_come_and_go(tmp_path):
    expected = "deleted while set", "bar", "add_opposite", "bad_export", "beside a foreign value"
    assert never_seen(tmp_path, ChangingSequence, (2, 3, 7), expected) == []
