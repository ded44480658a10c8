from collections import Counter

import pytest

from tests.follower.sequences import play
from tests.nodes.sequences import NodeSequence


@pytest.mark.slow
def test_the_rules_hold_and_an_undo_finds_the_baseline_in_real_servers(service, tmp_path):
    seen = Counter()
    for seed in 1, 7:
        (folder := tmp_path / str(seed)).mkdir()
        seen += play(seed, service.url, folder, kind=NodeSequence)
    happened = "killed", "lost", "half", "cut off", "at once", "beside a foreign value"
    assert [name for name in (*happened, "set at the undo") if not seen[name]] == []
